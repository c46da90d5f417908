#pragma once

#include <string>

#include "config/settings.hpp"

namespace tomoloop::test {

/// `settings` is any number of "section.key=value", parted by spaces. Later ones win. The back end
/// is the CPU unless they say otherwise.
Settings settings_from(const std::string& settings);

/// `settings_from`, resolved.
Scanner scanner_from(const std::string& settings);

template <class... Settings>
Scanner scanner_with(const Settings&... settings) {
  return scanner_from(((std::string(settings) + ' ') + ...));
}

// Small scanners that send line integrals. None has a square detector.

constexpr const char* kParallel =
    "detector.columns=96 detector.rows=20 detector.pixel_width_mm=2 detector.pixel_height_mm=3 "
    "detector.signal=line-integral trajectory.step_deg=1 trajectory.views=180";

constexpr const char* kCone =
    "detector.columns=96 detector.rows=20 detector.pixel_width_mm=2 detector.pixel_height_mm=3 "
    "detector.signal=line-integral geometry.beam=cone geometry.source_to_axis_mm=400 "
    "geometry.source_to_detector_mm=600 trajectory.step_deg=1.5 trajectory.views=240";

/// The baggage scanner, four times as coarse.
constexpr const char* kHelix =
    "detector.columns=180 detector.rows=14 detector.pixel_width_mm=8 detector.shape=curved "
    "detector.signal=line-integral geometry.beam=cone geometry.source_to_axis_mm=900 "
    "geometry.source_to_detector_mm=1500 trajectory.step_deg=1.44 trajectory.feed_mm_per_turn=120 "
    "trajectory.views=1250 volume.nx=64 volume.voxel_mm=8 volume.slice_mm=8";

/// A helix for tests in which the picture's quality does not matter.
constexpr const char* kTinyHelix =
    "detector.columns=45 detector.rows=6 detector.pixel_width_mm=4 detector.shape=curved "
    "detector.signal=line-integral geometry.beam=cone geometry.source_to_axis_mm=300 "
    "geometry.source_to_detector_mm=450 trajectory.step_deg=6 trajectory.feed_mm_per_turn=16 "
    "trajectory.views=270 volume.nx=20 volume.ny=18 volume.voxel_mm=4 volume.slice_mm=3 recon.subsets=5";

constexpr const char* kFan = "geometry.beam=fan";
constexpr const char* kCurved = "detector.shape=curved";
constexpr const char* kCounts = "detector.signal=counts";

}  // namespace tomoloop::test
