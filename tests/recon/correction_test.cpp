// Corrections as a user meets them: flawed counts in, and slices that match those of exact line integrals.

#include <gtest/gtest.h>

#include <algorithm>

#include "tests/support/measures.hpp"

namespace tomoloop::test {
namespace {

constexpr const char* kAir = "correction.drift.columns=[[0,5],[90,95]]";
constexpr const char* kNoHotPixels = "correction.hot_pixels.enabled=false";
constexpr float kDark = 100;  // the simulator's

/// How far, in % of water, the slices of `messages` are from those of the phantom's exact line integrals.
double error_of(const Messages& messages, const std::string& settings = "", const Phantom& phantom = {}) {
  const Scanner exact = scanner_with(kParallel);
  const Messages lines = phantom.empty() ? scan_of(exact, "ellipsoids") : scan_of(exact, phantom);
  return percent_difference(run_scan(scanner_with(kParallel, kCounts, settings), messages), run_scan(exact, lines));
}

Messages counts_of(const Imperfections& imperfections) {
  return scan_of(scanner_with(kParallel, kCounts), "ellipsoids", imperfections);
}

void scale_counts(Message& message, float factor) {
  for (uint16_t& count : std::span(message.as<uint16_t>(), message.pixels.size() / 2)) {
    count = static_cast<uint16_t>(std::lround(kDark + (static_cast<float>(count) - kDark) * factor));
  }
}

void drop_monitor(Messages& messages) {
  for (Message& message : messages) message.header.monitor = kNoMonitor;
}

TEST(Correction, DarksAndFlatsRemoveUnevenGain) {
  Messages messages = counts_of({.uneven_gain = true});
  EXPECT_LT(error_of(messages), 0.02);
  std::erase_if(messages, [](const Message& message) { return message.header.kind == MessageKind::flat; });
  EXPECT_GT(error_of(messages, "correction.flat.level=50100"), 2);
}

TEST(Correction, ALevelStandsInForFlatsAndWithoutEitherViewsAreMissing) {
  Messages messages = counts_of({});
  std::erase_if(messages, [](const Message& message) { return message.header.kind == MessageKind::flat; });
  EXPECT_LT(error_of(messages, "correction.flat.level=50100"), 0.02);
  const Result result = run_scan(scanner_with(kParallel, kCounts), messages);
  EXPECT_EQ(result.report.views_missing(), 180);
  EXPECT_TRUE(result.slices.empty());
}

TEST(Correction, FollowsDriftByTheMonitorOrTheAirColumns) {
  Messages messages = counts_of({.drift = true});
  EXPECT_LT(error_of(messages), 0.02);
  drop_monitor(messages);
  EXPECT_LT(error_of(messages, kAir), 0.02);
  EXPECT_GT(error_of(messages), 0.5);
}

TEST(Correction, NoticesAnObjectThatWandersIntoTheAirColumns) {
  const Scanner scanner = scanner_with(kParallel, kCounts, kAir);
  Phantom phantom = make_phantom("ellipsoids", scanner);
  phantom.push_back({Form::cylinder_z, {60, 60, 0}, {10, 10, 99}, kWaterPerMm});
  Messages messages = scan_of(scanner, phantom, {.drift = true});
  drop_monitor(messages);
  EXPECT_GT(run_scan(scanner, messages).report.recon.correction.views_shadowed, 20);
  EXPECT_LT(error_of(messages, kAir, phantom), 0.05);
}

TEST(Correction, TakesNoiseInTheAirColumnsForNoObject) {
  const Messages messages = counts_of({true, true, true, true});
  EXPECT_EQ(run_scan(scanner_with(kParallel, kCounts, kAir), messages).report.recon.correction.views_shadowed, 0);
}

TEST(Correction, RemovesHotPixelsAndZingers) {
  const Messages messages = counts_of({.hot_pixels = true});
  EXPECT_LT(error_of(messages), error_of(messages, kNoHotPixels) / 3);
}

TEST(Correction, RemovesRunsOfNeighbouringZingers) {
  Messages messages = counts_of({});
  int zingers = 0;
  for (Message& message : messages) {
    if (!message.is_view() || message.header.frame % 9 != 0) continue;
    const auto run = static_cast<int>(1 + message.header.frame / 9 % 3);
    std::fill_n(message.as<uint16_t>() + (3 + message.header.frame / 9 % 14) * 96 + 46, run, 60000);
    zingers += run;
  }
  EXPECT_EQ(run_scan(scanner_with(kParallel, kCounts), messages).report.recon.correction.zingers, zingers);
  EXPECT_LT(error_of(messages), error_of(messages, kNoHotPixels) / 10);
}

TEST(Correction, SparesThinWiresSlitsAndMetalEdges) {
  const Phantom phantom = {{Form::cylinder_z, {-50, 20, 0}, {0.8, 0.8, 99}, 0.5},
                           {Form::cylinder_x, {0, -60, 4.5}, {30, 1, 1}, 0.1},
                           {Form::box, {20, 10, 0}, {12, 6, 99}, 0.1},
                           {Form::box, {20, 10, 0}, {1.2, 6, 99}, -0.1}};
  for (const char* rows : {"", "detector.rows=1"}) {
    const Scanner scanner = scanner_with(kParallel, kCounts, rows);
    const Messages messages = scan_of(scanner, phantom);
    const Result spared = run_scan(scanner_with(kParallel, kCounts, rows, kNoHotPixels), messages);
    EXPECT_LT(worst_relative_error(run_scan(scanner, messages).voxels, spared.voxels), *rows == 0 ? 1e-6 : 0.03)
        << rows;
  }
}

TEST(Correction, FillsEveryKindOfBadPixel) {
  const std::vector<std::tuple<MessageKind, uint16_t>> faults = {
      {MessageKind::flat, 100},     {MessageKind::flat, 0},        {MessageKind::dark, 65535},
      {MessageKind::projection, 0}, {MessageKind::projection, 90}, {MessageKind::projection, 65535}};
  for (const char* settings : {"", kNoHotPixels}) {
    for (const auto& [kind, count] : faults) {
      Messages messages = counts_of({});
      for (Message& message : messages) {
        if (message.header.kind == kind) message.as<uint16_t>()[10 * 96 + 40] = count;
      }
      EXPECT_LT(error_of(messages, settings), 0.2) << count << " in kind " << static_cast<int>(kind);
    }
  }
}

TEST(Correction, FillsNanAndInfinityInFloats) {
  for (const char* signal : {"detector.signal=transmission", "detector.signal=line-integral"}) {
    for (const float value : {NAN, INFINITY, -INFINITY}) {
      Messages messages = scan_of(scanner_with(kParallel, signal), "ellipsoids");
      for (Message& message : messages) {
        if (message.is_view()) message.as<float>()[message.header.frame * 7] = value;
      }
      EXPECT_LT(error_of(messages, signal), 0.2) << signal << ' ' << value;
    }
  }
}

TEST(Correction, StaysFiniteBehindAnOpaqueObject) {
  const Scanner scanner = scanner_with(kParallel, kCounts);
  const Result result =
      run_scan(scanner, scan_of(scanner, {{Form::cylinder_z, {9, 0, 0}, {30, 30, 99}, 5}}, {.noise = true}));
  EXPECT_TRUE(all_finite(result));
  EXPECT_GT(mean_in_disc(result, 10, 9, 0, 20), 3);
}

TEST(Correction, UsesFlatsBetweenProjectionsFromThereOn) {
  Messages messages = counts_of({});
  Messages flats;
  std::ranges::copy_if(messages, std::back_inserter(flats),
                       [](const Message& message) { return message.header.kind == MessageKind::flat; });
  for (Message& flat : flats) flat.header.frame += flats.size();
  const auto middle = messages.insert(messages.end() - 90, flats.begin(), flats.end());
  for (Message& message : std::span(middle, messages.end())) scale_counts(message, 0.7F);
  for (Message& message : messages) message.header.angle_deg = kNotTold;
  EXPECT_LT(error_of(messages), 0.03);
}

}  // namespace
}  // namespace tomoloop::test
