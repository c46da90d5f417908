#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <random>

#include "acquisition/streams/sequencer.hpp"
#include "tests/support/allocations.hpp"
#include "tests/support/scanners.hpp"

// test_streams.py holds the decoders against other programs' encoders. This is what cannot be seen from outside.

namespace tomoloop::test {
namespace {

using Parts = std::vector<std::string>;

/// Reads every pixel that it is given, for the sanitizers.
struct FrameCounter final : MessageSink {
  Rejection push(std::span<const std::byte> /*header*/, std::span<const std::byte> pixels) noexcept override {
    for (const std::byte pixel : pixels) sum += static_cast<uint64_t>(pixel);
    frames += pixels.empty() ? 0 : 1;
    open = true;
    return Rejection::none;
  }
  void reject(Rejection /*rejection*/) noexcept override { ++rejected; }
  void note_lacking_attribute() noexcept override {}
  void close(ScanEnding /*ending*/) noexcept override { open = false; }
  [[nodiscard]] bool awaits_stragglers() const noexcept override { return false; }
  [[nodiscard]] bool scan_is_open() const noexcept override { return open; }

  uint64_t sum = 0;
  int frames = 0;
  int rejected = 0;
  bool open = false;
};

/// A frame of 8 x 2 pixels in each protocol, compressed where it can be.
std::vector<std::pair<const char*, Parts>> one_frame_each() {
  using nlohmann::json;
  const std::string pixels(32, 'x');
  const std::string block = "\xF0\x11" + pixels;  // LZ4: 32 literals
  const std::string framed = std::string("\0\0\0\0\0\0\0\x20\0\0\0\x20\0\0\0\x22", 16) + block;
  const auto cbor = [](const json& value) {
    const std::vector<uint8_t> bytes = json::to_cbor(value);
    return std::string(bytes.begin(), bytes.end());
  };
  const std::string array = "\xD8\x28\x82" + cbor({2, 8}) + "\xD8\x45\xD9\xDC\xB4" +
                            cbor({"bslz4", 2, json::binary({framed.begin(), framed.end()})});
  return {{"array-1.0",
           {R"({"htype":"array-1.0","type":"int16","shape":[2,8],"frame":3,"ndattr":{"a":1.5e1,"b":"\""}})", pixels}},
          {"recastx", {R"({"frame":3,"shape":[2,8],"image_attributes":{"scan_index":2,"a":[1,{}]}})", pixels}},
          {"dectris-v1",
           {R"({"htype":"dimage-1.0","series":1,"frame":3})",
            R"({"shape":[8,2],"type":"uint16","encoding":"bs16-lz4<"})", framed}},
          {"dectris-v2",
           {"\xD9\xD9\xF7\xA4" + cbor("type") + cbor("image") + cbor("series_id") + cbor(1) + cbor("image_id") +
            cbor(3) + cbor("data") + "\xA1" + cbor("one") + array}}};
}

TEST(Streams, AreDecodedWithoutAllocatingHoweverDamaged) {
  std::mt19937 random(7);
  for (const auto& [protocol, parts] : one_frame_each()) {
    SCOPED_TRACE(protocol);
    Sequencer sequencer(scanner_with(kParallel, "detector.columns=8 detector.rows=2 stream.angle_attribute=a",
                                     std::string("network.protocol=") + protocol),
                        0);
    FrameCounter sink;
    for (int round = 0; round < 20000; ++round) {
      std::vector<std::vector<char>> copies;
      for (const std::string& part : parts) copies.emplace_back(part.begin(), part.end());
      std::vector<char>& victim = copies[random() % copies.size()];
      for (int n = 0; n < round % 4; ++n)
        victim[random() % victim.size()] =
            static_cast<char>(random() % 2 == 0 ? random() : "[]{}\",:-9e"[random() % 10]);
      if (round % 5 == 4) victim = std::vector(victim.begin(), victim.begin() + random() % victim.size());
      std::vector<Bytes> message(copies.size());
      std::ranges::transform(copies, message.begin(), [](const auto& copy) { return std::as_bytes(std::span(copy)); });
      const int64_t before = allocations();
      sequencer.take(message, sink);
      ASSERT_EQ(allocations(), before);
      ASSERT_GE(sink.frames, 1);
    }
    EXPECT_GT(sink.rejected, 4000);
  }
}

}  // namespace
}  // namespace tomoloop::test
