#include "acquisition/assembler.hpp"

#include <gmock/gmock.h>

#include <algorithm>
#include <cstring>
#include <random>

#include "tests/support/scans.hpp"

namespace tomoloop::test {
namespace {

/// An assembler for 40 views of 3 rows, and all that it hands on.
class Assembling : public testing::Test, private FrameSink {
 protected:
  void push(const Message& message) { assembler_.push(message.header.bytes(), message.pixels); }
  void push_all() {
    std::ranges::for_each(messages_, [&](const Message& message) { push(message); });
  }
  void expect_true_frames() {
    const Messages whole = scan_of(scanner_, "bag");
    for (const auto& [view, pixels] : views_) EXPECT_EQ(pixels, whole.at(view + 1).pixels) << view;
  }

  Scanner scanner_ =
      scanner_with(kParallel, "detector.columns=9 detector.rows=3 trajectory.views=40 trajectory.step_deg=4.5");
  Messages messages_ = scan_of(scanner_, "bag", {}, {1, 1});
  Assembler assembler_{scanner_, *this};
  std::vector<std::pair<int64_t, std::vector<std::byte>>> views_;
  std::vector<ScanCounts> scans_;
  int slots_out_ = 0;

 private:
  std::byte* take_slot(bool /*may_fail*/) noexcept override {
    EXPECT_LE(++slots_out_, Assembler::kSlots);
    return new (std::nothrow) std::byte[scanner_.detector.pixels() * kWidestPixelBytes];
  }
  void return_slot(std::byte* slot) noexcept override {
    --slots_out_;
    delete[] slot;
  }
  void begin_scan(uint32_t /*scan*/, bool /*resumes*/) noexcept override {}
  void add_frame(const Frame& frame) noexcept override {
    views_.emplace_back(frame.index,
                        std::vector(frame.pixels, frame.pixels + scanner_.detector.pixels() * pixel_bytes(frame.type)));
    return_slot(frame.pixels);
  }
  void end_scan(const ScanCounts& counts) noexcept override { scans_.push_back(counts); }
};

TEST_F(Assembling, PutsShuffledAndRepeatedRowsTogether) {
  messages_.insert(messages_.begin() + 50, {messages_[49], messages_[4]});
  std::mt19937 random(1);
  for (size_t first = 1; first < 120; first += 24)
    std::ranges::shuffle(std::span(messages_).subspan(first, 24), random);
  push_all();
  ASSERT_EQ(views_.size(), 40);
  EXPECT_TRUE(std::ranges::is_sorted(views_));
  expect_true_frames();
  EXPECT_EQ(scans_.at(0).messages_duplicate, 2);
}

TEST_F(Assembling, GivesUpAViewThatLacksARow) {
  const Message late = messages_[17];
  messages_.erase(messages_.begin() + 17);
  messages_.insert(messages_.end() - 1, late);
  push_all();
  EXPECT_EQ(views_.size(), 39);
  expect_true_frames();
  EXPECT_EQ(scans_.at(0).views_incomplete, 1);
  EXPECT_EQ(scans_.at(0).messages_late, 1);
}

TEST_F(Assembling, JoinsInMidScan) {
  messages_.erase(messages_.begin(), messages_.begin() + 1 + ptrdiff_t{3} * 10);
  push_all();
  EXPECT_EQ(scans_.at(0).views_received, 30);
  EXPECT_EQ(scans_.at(0).views_expected, 40);
  EXPECT_EQ(views_.at(0).first, 10);
}

TEST_F(Assembling, EndsAScanWhenAnotherBegins) {
  messages_.resize(60);
  std::ranges::move(scan_of(scanner_, "bag", {}, {2}), std::back_inserter(messages_));
  push_all();
  ASSERT_EQ(scans_.size(), 2);
  EXPECT_EQ(scans_[0].ending, ScanEnding::superseded);
  EXPECT_EQ(scans_[1].views_received, 40);
}

TEST_F(Assembling, CountsAndSkipsEachMalformedMessage) {
  const std::vector<std::pair<Rejection, void (*)(Message&)>> faults = {
      {Rejection::header, [](Message& m) { m.header.magic[0] = 'X'; }},
      {Rejection::version, [](Message& m) { m.header.version = 2; }},
      {Rejection::kind, [](Message& m) { m.header.kind = MessageKind{8}; }},
      {Rejection::pixel_type, [](Message& m) { m.header.pixel = PixelType{5}; }},
      {Rejection::columns, [](Message& m) { m.header.columns = 10; }},
      {Rejection::rows, [](Message& m) { m.header.first_row = UINT32_MAX; }},
      {Rejection::rows, [](Message& m) { m.header.row_count = 0; }},
      {Rejection::size, [](Message& m) { m.pixels.pop_back(); }},
      {Rejection::pose, [](Message& m) { m.header.angle_deg = INFINITY; }},
      {Rejection::frame_number, [](Message& m) { m.header.frame = uint64_t{1} << 32; }},
      {Rejection::stale_scan, [](Message& m) { m = {{.kind = MessageKind::end, .scan = 9}}; }}};
  push(messages_[0]);
  for (const auto& [rejection, spoil] : faults) {
    Message message = messages_[1];
    spoil(message);
    push(message);
    EXPECT_EQ(assembler_.counts().last_rejection, rejection) << describe(rejection);
  }
  push_all();
  EXPECT_EQ(scans_.at(0).messages_rejected, faults.size());
  EXPECT_EQ(views_.size(), 40);
  expect_true_frames();
}

TEST_F(Assembling, KeepsItsAccountsUnderRandomDamage) {
  std::mt19937 random(2);
  for (int round = 0; round < 300; ++round) {
    for (Message message : messages_) {
      if (random() % 16 == 0) reinterpret_cast<uint8_t*>(&message.header)[random() % 32] ^= 1U << random() % 8;
      if (random() % 32 != 0) push(message);
    }
  }
  assembler_.close(ScanEnding::shutdown);
  EXPECT_EQ(slots_out_, 0);
  ASSERT_GT(scans_.size(), 100);
  for (const ScanCounts& counts : scans_)
    EXPECT_LE(counts.views_received + counts.views_incomplete, counts.views_expected);
}

}  // namespace
}  // namespace tomoloop::test
