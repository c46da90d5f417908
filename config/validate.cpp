#include "config/validate.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/coverage.hpp"
#include "config/poses/free_poses.hpp"

namespace tomoloop {
namespace {

double widest_fan_angle_deg(const Scanner& scanner) {
  return degrees(fan_angle_rad(scanner, scanner.detector.axis_column + long_side_columns(scanner.detector)));
}

void validate_geometry(const Settings& settings, const Scanner& scanner) {
  const Detector& detector = scanner.detector;
  const Geometry& geometry = scanner.geometry;
  if (short_side_columns(detector) <= 0) {
    settings.refuse("detector.axis_column", fmt::format("is {}, off the detector, whose columns run from 0 to {}.",
                                                        detector.axis_column, detector.columns - 1));
  }
  if (geometry.beam == Beam::parallel) return;
  if (geometry.source_to_detector_mm < geometry.source_to_axis_mm) {
    settings.refuse("geometry.source_to_detector_mm",
                    fmt::format("is {}, less than source_to_axis_mm ({}). Both are measured from the source.",
                                geometry.source_to_detector_mm, geometry.source_to_axis_mm));
  }
  if (const double angle = widest_fan_angle_deg(scanner); angle > 60) {
    settings.refuse("detector.pixel_width_mm",
                    fmt::format("is {}, which spreads the fan to {:.0f} degrees on one side. The limit is 60.",
                                detector.pixel_width_mm, angle));
  }
  if (const double radius = volume_radius_mm(scanner); radius > 0.95 * geometry.source_to_axis_mm) {
    settings.refuse("volume.nx", fmt::format("is {}, which puts voxels {:.5g} mm from the axis, in the source's path "
                                             "({} mm). Make the volume smaller, or set volume.mask.",
                                             scanner.volume.nx, radius, geometry.source_to_axis_mm));
  }
}

void validate_trajectory(const Settings& settings, const Scanner& scanner) {
  const Trajectory& trajectory = scanner.trajectory;
  constexpr int64_t kMaxCircularViews = 10'000'000;
  if (!trajectory.helical() && trajectory.views > kMaxCircularViews) {
    settings.refuse("trajectory.views",
                    fmt::format("is {}. A circular scan has at most {}.", trajectory.views, kMaxCircularViews));
  }
  const bool in_radians = trajectory.views >= 16 && scan_range_deg(trajectory) > 3 && scan_range_deg(trajectory) < 6.7;
  if (in_radians && settings.get("trajectory.file_angles", AngleUnit::automatic) != AngleUnit::degrees) {
    settings.refuse("trajectory.step_deg",
                    fmt::format("is {:.6g}, so {} views cover only {:.3g} degrees. Is it in radians?",
                                trajectory.step_deg, trajectory.views, scan_range_deg(trajectory)));
  }
  if (trajectory.table_period_mm > 0 && trajectory.table_period_mm < 2 * std::abs(trajectory.feed_mm_per_turn)) {
    settings.refuse("trajectory.table_period_mm",
                    fmt::format("is {}, less than the table moves in two turns.", trajectory.table_period_mm));
  }
  if (trajectory.views > 0 && planned_slices(scanner) == 0) {
    settings.refuse("trajectory.views", fmt::format("is {}: so short a helix covers no slice fully. Scan further, or "
                                                    "choose slices with volume.first_slice_mm and volume.nz.",
                                                    trajectory.views));
  }
}

void validate_sampling(const Settings& settings, std::string_view key, double size_mm, double pixel_mm) {
  constexpr double kMaxRatio = 64;
  if (size_mm > kMaxRatio * pixel_mm || pixel_mm > kMaxRatio * size_mm) {
    settings.refuse(key, fmt::format("is {}, and a pixel is {:.5g} mm at the axis. They may differ {} times at most.",
                                     size_mm, pixel_mm, kMaxRatio));
  }
}

void validate_volume(const Settings& settings, const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  validate_sampling(settings, "volume.voxel_mm", volume.voxel_mm, pixel_width_at_axis_mm(scanner));
  validate_sampling(settings, "volume.slice_mm", volume.slice_mm, pixel_height_at_axis_mm(scanner));
  if (!settings.has("volume.nx")) Settings().set("volume.nx", static_cast<double>(volume.nx), "by default");
  if (volume.units == Units::hounsfield && volume.water_per_mm == 0) {
    settings.refuse("volume.units", "is \"hounsfield\", which needs volume.water_per_mm: about 0.02 at 70 keV.");
  }
  constexpr int64_t kMaxCircularSlices = 65536;
  if (!scanner.trajectory.helical() && volume.nz > kMaxCircularSlices) {
    settings.refuse("volume.nz",
                    fmt::format("is {}. A circular scan's volume stays in memory, and has at most {} slices.",
                                volume.nz, kMaxCircularSlices));
  }
  constexpr double kMaxSlicesPerTurn = 16384;
  if (std::abs(scanner.trajectory.feed_mm_per_turn) > kMaxSlicesPerTurn * volume.slice_mm) {
    settings.refuse("trajectory.feed_mm_per_turn", fmt::format("is {}, which is over {} slices a turn.",
                                                               scanner.trajectory.feed_mm_per_turn, kMaxSlicesPerTurn));
  }
}

void validate_correction(const Settings& settings, const Scanner& scanner) {
  const Scanner measured = without_extension(scanner);
  if (short_side_columns(scanner.detector) > 0 && short_side_columns(measured.detector) <= 0)
    settings.refuse("detector.axis_column",
                    fmt::format("is {}, which correction.crop cuts off.", scanner.detector.axis_column));
  if (scanner.correction.reshape.extension > 0 && is_offset_scan(measured)) {
    settings.refuse("correction.extend_columns",
                    "is set, but the axis lies off centre, and the short side is made up from opposite views. Crop the "
                    "columns evenly round the axis.");
  }
  constexpr int64_t kMaxSortedViews = 65535;
  if (scanner.correction.rings.method == RingMethod::sorting &&
      (scanner.trajectory.helical() || scanner.trajectory.views > kMaxSortedViews)) {
    settings.refuse("correction.rings.method",
                    fmt::format(R"(is "sorting", which holds a whole circular scan of up to {} views. Use "median".)",
                                kMaxSortedViews));
  }
  for (const ColumnRange& range : scanner.correction.air_columns) {
    if (range.first < 0 || range.first > range.last || range.last >= scanner.detector.columns) {
      settings.refuse("correction.drift.columns",
                      fmt::format("has [{}, {}]. Each range gives a first and a last column, from 0 to {}.",
                                  range.first, range.last, scanner.detector.columns - 1));
    }
  }
}

/// Thompson and Lionheart's form lets a ray meet two slices in a voxel column, and no more.
void validate_siddon(const Settings& settings, const Scanner& scanner) {
  if (scanner.geometry.beam != Beam::cone) return;
  const Detector& detector = scanner.detector;
  const RowRange rows = rows_in_use(scanner);
  const double bottom = rows.first - 0.5 - detector.center_row;
  const double slope = std::max(std::abs(bottom), std::abs(bottom + rows.count)) * detector.pixel_height_mm /
                       scanner.geometry.source_to_detector_mm;
  const double rise_mm = slope * std::numbers::sqrt2 * scanner.volume.voxel_mm;
  if (rise_mm <= scanner.volume.slice_mm) return;
  settings.refuse(
      "recon.projector",
      fmt::format("is \"siddon\", which lets a ray rise by one slice across a voxel. Here it rises by {:.3g} "
                  "mm, and volume.slice_mm is {}. Use thicker slices, or another projector.",
                  rise_mm, scanner.volume.slice_mm));
}

void validate_rebinning(const Settings& settings, const Scanner& scanner) {
  if (const std::string obstacle = obstacle_to_rebinning(scanner); !obstacle.empty())
    settings.refuse("recon.rays", fmt::format(R"(is "rebinned", but {}. Use "measured".)", obstacle));
  if (scanner.recon.projector != Projector::distance_driven) {
    settings.refuse("recon.projector",
                    R"(is set, but rebinned rays have one projector. Set recon.rays to "measured".)");
  }
}

void validate_recon(const Settings& settings, const Scanner& scanner) {
  const Recon& recon = scanner.recon;
  if (recon.rebinned()) validate_rebinning(settings, scanner);
  const std::string obstacle = obstacle_to_fbp(scanner);
  if (recon.iterative()) {
    if (recon.init == Start::fbp && !obstacle.empty())
      settings.refuse("recon.init", fmt::format(R"(is "fbp", but {}. Use "zero".)", obstacle));
    if (recon.projector == Projector::siddon) validate_siddon(settings, scanner);
    return;
  }
  if (!obstacle.empty()) settings.refuse("recon.method", fmt::format(R"(is "fbp", but {}. Use "sirt".)", obstacle));
  const auto refuse_if = [&](bool set, std::string_view key, std::string_view what) {
    if (set)
      settings.refuse(key, fmt::format(R"(is set, but FBP has no {}. Set recon.method to "sirt" or "sps".)", what));
  };
  refuse_if(recon.projector != Projector::distance_driven, "recon.projector", "system model to choose");
  refuse_if(recon.weighted, "recon.weighted", "statistical weights");
  refuse_if(recon.nonnegative, "recon.nonnegative", "constraints");
}

void validate_metal(const Settings& settings, const Scanner& scanner) {
  if (!scanner.correction.metal.enabled || !scanner.trajectory.helical()) return;
  if (const std::string obstacle = obstacle_to_rebinning(scanner); !obstacle.empty())
    settings.refuse("correction.metal.enabled", fmt::format("is true, but {}. Set it to false.", obstacle));
}

void validate_objects(const Settings& settings, const Scanner& scanner) {
  const Objects& objects = scanner.objects;
  if (!objects.enabled) return;
  if (!scanner.trajectory.helical())
    settings.refuse("objects.enabled", "is true, but only a helix has a belt. Set trajectory.feed_mm_per_turn.");
  if (objects.longest_mm < 4 * objects.margin_mm) {
    settings.refuse("objects.longest_mm", fmt::format("is {}. It has to be at least four times objects.margin_mm ({}).",
                                                      objects.longest_mm, objects.margin_mm));
  }
}

void validate_stream(const Settings& settings, const Scanner& scanner) {
  const Protocol protocol = scanner.network.protocol;
  const StreamRules& rules = scanner.stream;
  if (protocol == Protocol::recastx && scanner.trajectory.views == 0)
    settings.refuse("trajectory.views", "is required for a recastx stream, which begins a scan every so many views.");
  if (rules.dark_code == rules.flat_code || rules.projection_code == rules.dark_code ||
      rules.projection_code == rules.flat_code) {
    settings.refuse("stream.dark_code", fmt::format("is {}, flat_code {} and projection_code {}. They must differ.",
                                                    rules.dark_code, rules.flat_code, rules.projection_code));
  }
  if (protocol != Protocol::dectris_v1 && protocol != Protocol::dectris_v2) return;
  for (const char* key : {"stream.kind_attribute", "stream.z_attribute", "stream.monitor_attribute"}) {
    if (!settings.get(key, std::string()).empty())
      settings.refuse(key, "is set, but a DECTRIS stream has no such attribute.");
  }
}

void validate_dicom(const Settings& settings) {
  for (const char* key : {"dicom.patient_name", "dicom.patient_id", "dicom.manufacturer", "dicom.model",
                          "dicom.serial_number", "dicom.station", "dicom.institution", "dicom.address"}) {
    const std::string text = settings.get(key, std::string());
    const size_t longest = std::string_view(key) == "dicom.station" ? 16 : 64;
    if (text.size() > longest || std::ranges::any_of(text, [](unsigned char c) { return c < 0x20 || c == '\\'; }))
      settings.refuse(key, fmt::format("may have up to {} bytes, without a backslash or control characters.", longest));
  }
}

void warn_of_what_lies_outside(const Scanner& scanner, std::vector<std::string>& warnings) {
  if (scanner.poses.are_free()) {
    if (scanner.recon.iterative() && !holds_circle(with_margin(scanner), crossed_radius_mm(scanner))) {
      warnings.emplace_back(
          "On free poses, what lies farther from the volume than its own width spoils the slices. Use a larger "
          "volume.");
    }
    return;
  }
  constexpr double kMinShare = 0.9;
  const double common_mm = common_radius_mm(scanner);
  const bool lacks_long_side =
      is_offset_scan(scanner) && !filters_long_side(scanner) && common_mm < kMinShare * field_radius_mm(scanner);
  const bool unaccounted = scanner.recon.iterative() && !holds_circle(scanner, field_radius_mm(scanner));
  if (lacks_long_side && (scanner.recon.uses_fbp() || (unaccounted && surround_radius_mm(scanner) <= common_mm))) {
    warnings.push_back(fmt::format(
        "The axis lies off centre, and every view sees only the {:.4g} mm round it. An object that reaches further "
        "spoils "
        "the slices. Use a pitch of up to 1 and rebinned rays, or SIRT from zero in a volume that holds the object.",
        common_mm));
  } else if (unaccounted && pitch(scanner) > 2.001) {
    warnings.emplace_back("Above a pitch of 2, anything outside the volume spoils the slices.");
  }
}

}  // namespace

void validate_deviations(const Settings& settings, const Scanner& scanner) {
  const Deviations& deviations = scanner.deviations;
  const Beam beam = scanner.geometry.beam;
  const auto refuse_if = [&](bool applies, std::string_view key, std::string_view cause) {
    if (applies) settings.refuse(key, fmt::format("is set, but {}.", cause));
  };
  constexpr std::string_view kLevel = R"(the rays of a fan beam are level. Set geometry.beam to "cone")";
  refuse_if(beam == Beam::fan && deviations.gantry_tilt_deg != 0, "geometry.gantry_tilt_deg", kLevel);
  refuse_if(beam == Beam::fan && deviations.laminography_deg != 0, "geometry.laminography_deg", kLevel);
  refuse_if(beam == Beam::parallel && deviations.spot_across_mm != 0, "geometry.flying_spot.across_mm",
            "a parallel beam has no focal spot");
  refuse_if(beam != Beam::cone && deviations.spot_along_mm != 0, "geometry.flying_spot.along_mm",
            "only the source of a cone beam has a height");
  refuse_if(scanner.trajectory.helical() && scanner.poses.axis != OrbitAxis::z, "geometry.orbit_axis",
            "a helix runs along z");
}

void validate(const Settings& settings, const Scanner& scanner) {
  const Scanner solved = as_solved(scanner);
  validate_correction(settings, scanner);
  validate_geometry(settings, solved);
  validate_volume(settings, solved);
  validate_trajectory(settings, solved);
  validate_recon(settings, solved);
  validate_objects(settings, solved);
  validate_metal(settings, solved);
  validate_stream(settings, scanner);
  validate_dicom(settings);
  if (scanner.display.row >= scanner.detector.rows) {
    settings.refuse("display.row", fmt::format("is {}, and the detector's rows run from 0 to {}.", scanner.display.row,
                                               scanner.detector.rows - 1));
  }
  if (scanner.network.rows.empty())
    settings.refuse("network.rows", "is empty. Give an address such as tcp://127.0.0.1:5550.");
}

std::vector<std::string> warnings_for(const Scanner& scanner) {
  std::vector<std::string> warnings;
  const Trajectory& trajectory = scanner.trajectory;
  const double needed_deg = 180 + 2 * widest_fan_angle_deg(scanner);
  if (!trajectory.helical() && scan_range_deg(trajectory) + 3 * std::abs(trajectory.step_deg) < needed_deg) {
    warnings.push_back(fmt::format(
        "The scan covers {:.1f} degrees, less than the {:.1f} (180 plus the fan angle) that complete data need.",
        scan_range_deg(trajectory), needed_deg));
  }
  if (pitch(scanner) > 2.001) {
    warnings.push_back(
        fmt::format("The pitch is {:.2f}. Above 2, even the axis is seen from under 180 degrees.", pitch(scanner)));
  }
  warn_of_what_lies_outside(scanner, warnings);
  if (scanner.detector.signal == Signal::line_integral && !scanner.correction.lag.is_none())
    warnings.emplace_back("correction.lag is not used: line integrals count as corrected already.");
  if (scanner.detector.signal == Signal::line_integral && !scanner.correction.air_columns.empty()) {
    warnings.emplace_back("correction.drift.columns is not used: line integrals count as corrected already.");
  }
  if (scanner.volume.units != Units::hounsfield && scanner.volume.water_per_mm > 0 && !scanner.recon.has_penalty() &&
      !scanner.correction.calibration && !scanner.objects.enabled) {
    warnings.emplace_back(
        "volume.water_per_mm does not change the units. For Hounsfield units, set volume.units = \"hounsfield\".");
  }
  if (!scanner.recon.has_penalty() &&
      (scanner.recon.penalty != Recon().penalty || scanner.recon.huber_hu != Recon().huber_hu)) {
    warnings.emplace_back(
        R"(recon.penalty and recon.huber_hu are not used. They belong to recon.method = "sps", and to "sirt" on rebinned rays or free poses.)");
  }
  if (scanner.recon.iterative() && scanner.recon.subsets > 1 && scanner.recon.relaxation > 1.5) {
    warnings.emplace_back("A recon.relaxation above 1.5 suits recon.subsets = 1 only: with subsets it leaves streaks.");
  }
  return warnings;
}

}  // namespace tomoloop
