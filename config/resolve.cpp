#include "config/resolve.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/calibration.hpp"
#include "config/given_keys.hpp"
#include "config/input_error.hpp"
#include "config/poses/free_poses.hpp"
#include "config/poses/pose_survey.hpp"
#include "config/validate.hpp"

// The defaults that follow from other keys or from the input. All other defaults are in scanner.hpp.

namespace tomoloop {
namespace {

/// Takes a count from the input. If the scanner file gives it too, the two must agree.
template <class Count>
void take_count(const GivenKeys& given, Count& count, Count told, const InputFacts& input) {
  given.default_to(count, told);
  if (count != told) given.refuse(count, fmt::format("is {}, but {} has {}.", count, input.name, told));
}

void resolve_detector(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  Detector& d = scanner.detector;
  if (input != nullptr) {
    take_count(given, d.columns, d.transpose ? input->sent_rows : input->sent_columns, *input);
    take_count(given, d.rows, d.transpose ? input->sent_columns : input->sent_rows, *input);
  }
  for (const int* side : {&d.columns, &d.rows}) {
    if (*side == 0) given.refuse(*side, "is required. Give a scanner file or a preset with -c, or use --set.");
  }
  if (const auto& known = scanner.correction.calibration;
      known && (known->sent_columns != d.sent_columns() || known->sent_rows != d.sent_rows())) {
    given.refuse(known,
                 fmt::format("is {}, which was made for frames of {} x {} pixels. These have {} x {}.", known->path,
                             known->sent_columns, known->sent_rows, d.sent_columns(), d.sent_rows()));
  }
  if (input != nullptr && !d.transpose) {
    given.default_to(d.flip_columns, input->flip_columns);
    given.default_to(d.flip_rows, input->flip_rows);
  }
  const double sent_axis =
      (input != nullptr && !d.transpose ? input->axis_column : std::nullopt).value_or((d.columns - 1) / 2.0);
  given.default_to(d.axis_column, d.flip_columns ? d.columns - 1 - sent_axis : sent_axis);
  given.default_to(d.center_row, (d.rows - 1) / 2.0);
}

double magnification_of(const InputFacts& input) {
  return input.source_to_axis_mm > 0 ? 1 + input.axis_to_detector_mm / input.source_to_axis_mm : 1;
}

void take_geometry(const GivenKeys& given, const InputFacts& input, Geometry& g) {
  if (input.source_to_axis_mm == 0 || input.axis_to_detector_mm == 0) return;
  // A beam that opens by less than a degree is as good as parallel.
  const double pixel_mm =
      input.sample_pixel_mm[0] > 0 ? input.sample_pixel_mm[0] : input.pixel_width_mm / magnification_of(input);
  if (degrees(input.sent_columns * pixel_mm / input.source_to_axis_mm) > 1) given.default_to(g.beam, Beam::cone);
  if (g.beam == Beam::parallel) return;
  given.default_to(g.source_to_axis_mm, input.source_to_axis_mm);
  given.default_to(g.source_to_detector_mm, g.source_to_axis_mm + input.axis_to_detector_mm);
}

void resolve_geometry(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  Geometry& g = scanner.geometry;
  if (input != nullptr) take_geometry(given, *input, g);
  if (!given.has(g.beam) && g.beam == Beam::parallel &&
      (given.has(g.source_to_axis_mm) || given.has(g.source_to_detector_mm))) {
    scanner.warnings.emplace_back(
        R"(The source's distances are not used, as the beam is parallel by default. Set geometry.beam to "cone" or "fan".)");
  }
  for (double* distance : {&g.source_to_axis_mm, &g.source_to_detector_mm}) {
    if (g.beam == Beam::parallel) {
      *distance = 0;
    } else if (*distance == 0) {
      given.refuse(*distance, "is required for a fan or cone beam.");
    }
  }
}

void resolve_pixels(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  Detector& d = scanner.detector;
  const Geometry& g = scanner.geometry;
  std::array<double, 2> sent_mm = {};
  if (input != nullptr && input->sample_pixel_mm[0] > 0) {
    const double scale = g.beam == Beam::parallel ? 1 : g.source_to_detector_mm / g.source_to_axis_mm;
    sent_mm = {scale * input->sample_pixel_mm[0], (g.beam == Beam::cone ? scale : 1) * input->sample_pixel_mm[1]};
  } else if (input != nullptr) {
    const double scale = g.beam == Beam::parallel && !given.has(g.beam) ? 1 / magnification_of(*input) : 1;
    sent_mm = {scale * input->pixel_width_mm, scale * input->pixel_height_mm};
  }
  if (sent_mm[0] > 0 && !given.has(d.pixel_width_mm)) {
    d.pixel_width_mm = sent_mm[d.transpose ? 1 : 0];
    given.default_to(d.pixel_height_mm, sent_mm[d.transpose ? 0 : 1]);
  } else {
    given.default_to(d.pixel_height_mm, d.pixel_width_mm);
  }
}

/// Takes a step or feed from the input. The scanner file's value stays if it is within 1% of the input's, so that a
/// file and a stream of the same rows are planned alike.
void take_rate(const GivenKeys& given, double& rate, double told, const InputFacts& input,
               std::vector<std::string>& warnings) {
  given.default_to(rate, told);
  if (std::abs(rate - told) <= 0.01 * std::abs(told)) return;
  warnings.push_back(fmt::format("{} is {}, but {} has {:.6g} on average, which is used.", given.name_of(rate), rate,
                                 input.name, told));
  rate = told;
}

/// Turns a range into a step. Of the two keys, one that overrides the scanner file wins.
void spread_views(Settings& settings, const InputFacts* input) {
  constexpr std::string_view kRange = "trajectory.range_deg";
  constexpr std::string_view kStep = "trajectory.step_deg";
  if (!settings.has(kRange)) return;
  if (settings.has(kStep) && settings.is_override(kStep) == settings.is_override(kRange))
    settings.refuse(kRange, "is given, and so is trajectory.step_deg. Give one of the two.");
  if (settings.is_override(kStep)) return;
  const auto views = input != nullptr ? static_cast<double>(input->views) : settings.get("trajectory.views", 0.0);
  if (views == 0) settings.refuse(kRange, "needs the number of views: set trajectory.views.");
  settings.set(kStep, settings.get(kRange, 0.0) / views, "trajectory.range_deg over the views");
}

void resolve_trajectory(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  Trajectory& t = scanner.trajectory;
  if (input != nullptr) take_count(given, t.views, input->views, *input);
  const auto per_view = [&](Interval ends) { return (ends.high - ends.low) / static_cast<double>(t.views - 1); };
  if (input != nullptr && input->angles_deg && t.views > 1) {
    given.default_to(t.start_deg, input->angles_deg->low);
    take_rate(given, t.step_deg, per_view(*input->angles_deg), *input, scanner.warnings);
  } else if (!given.has(t.step_deg)) {
    given.refuse(t.step_deg,
                 input != nullptr
                     ? fmt::format("is required: {} has no angles. Or give trajectory.range_deg.", input->name)
                     : "is required: the angle from one view to the next.");
  }
  if (!(std::abs(t.step_deg) >= 1e-5))
    given.refuse(t.step_deg, fmt::format("is {}. It must be at least 1e-5, of either sign.", t.step_deg));
  if (input != nullptr && input->z_mm && t.views > 1) {
    given.default_to(t.start_z_mm, input->z_mm->low);
    const double told = per_view(*input->z_mm) * t.views_per_turn();
    // A table that stops for a while is slower on average than its plan, which still holds.
    const bool without_subsets = given.has(scanner.recon.subsets) && scanner.recon.subsets == 1;
    const bool followed =
        t.helical() && told / t.feed_mm_per_turn > 0 && told / t.feed_mm_per_turn < kMaxSpeed && !without_subsets;
    if (!followed) take_rate(given, t.feed_mm_per_turn, told, *input, scanner.warnings);
  }
  given.default_to(t.table_tolerance_mm, std::abs(t.feed_mm_per_turn) / 10);
  if (t.views == 0 && !t.helical())
    given.refuse(t.views, "is required for a circular scan: each view's weight depends on their range.");
}

/// The number of whole bins along one side of the detector. Moves `last` to the last pixel of the last bin.
int count_bins(const GivenKeys& given, std::string_view side, int pixels, int bin, int first, int& last) {
  given.default_to(last, pixels - 1);
  if (last >= pixels || last + 1 - first < bin) {
    given.refuse(
        last, fmt::format("is {}, and the first is {}. The detector's {}s run from 0 to {}, and a bin takes {}.", last,
                          first, side, pixels - 1, bin));
  }
  const int bins = (last + 1 - first) / bin;
  last = first + bins * bin - 1;
  return bins;
}

void resolve_correction(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  const Detector& detector = scanner.detector;
  Correction& c = scanner.correction;
  if (c.rings.method == RingMethod::sorting) given.default_to(c.rings.radius, 5);
  // No beam gets through a line integral of 20. Such values have been multiplied, most likely by a power of ten.
  if (input != nullptr && input->peak > 20)
    given.default_to(c.rings.limit,
                     c.rings.limit * std::pow(10.0, std::floor(std::log10(std::min(input->peak, 1e9) / 0.6))));
  given.default_to(c.rings.views, std::max<int64_t>(std::llround(scanner.trajectory.period_views()), 8));
  given.default_to(c.keep_references, scanner.network.protocol != Protocol::tomoloop);
  if (!scanner.trajectory.helical()) given.default_to(c.metal.passes, 8);
  Reshape& r = c.reshape;
  r.columns = count_bins(given, "column", detector.columns, r.bin_columns, r.first_column, r.last_column);
  r.rows = count_bins(given, "row", detector.rows, r.bin_rows, r.first_row, r.last_row);
  given.default_to(c.overhang, !scanner.trajectory.helical() && r.extension == 0);
  if (r.columns == detector.columns && r.rows == detector.rows && r.extension == 0) r = {};
  if (c.phase.delta_over_beta == 0) return;
  given.default_to(c.phase.distance_mm, scanner.geometry.source_to_detector_mm - scanner.geometry.source_to_axis_mm);
  for (const double* needed : {&c.phase.energy_kev, &c.phase.distance_mm}) {
    if (!(*needed > 0)) given.refuse(*needed, "is required for phase retrieval.");
  }
  const double pixels = phase_reach_pixels(scanner)[0];
  const std::string reach =
      fmt::format("spreads over {:.3g} pixels. Check the pixel size, the distance and their units.", pixels);
  if (pixels > 2000) given.refuse(c.phase.delta_over_beta, "gives a phase retrieval that " + reach);
  if (pixels < 0.1) scanner.warnings.push_back("Phase retrieval does next to nothing: it " + reach);
}

int64_t count_to_cover(double length, double size) {
  return static_cast<int64_t>(std::clamp(std::ceil(length / size - 1e-6), 1.0, 1e9));
}

void resolve_voxels(const GivenKeys& given, Scanner& scanner) {
  Volume& v = scanner.volume;
  const Scanner solved = as_solved(scanner);
  const double row_mm = pixel_height_at_axis_mm(solved);
  // A flying focal spot is there to sample twice as finely.
  const Deviations& deviations = scanner.deviations;
  given.default_to(v.voxel_mm, pixel_width_at_axis_mm(solved) / (deviations.spot_across_mm != 0 ? 2 : 1));
  given.default_to(v.slice_mm, row_mm / (deviations.spot_along_mm != 0 ? 2 : 1));
  given.default_to(v.nx, count_to_cover(2 * field_radius_mm(without_extension(scanner)), v.voxel_mm));
  given.default_to(v.ny, v.nx);
  given.default_to(v.nz, scanner.trajectory.helical() ? 0 : count_to_cover(solved.detector.rows * row_mm, v.slice_mm));
}

void resolve_slices(const GivenKeys& given, Scanner& scanner) {
  Volume& v = scanner.volume;
  const Scanner solved = as_solved(scanner);
  const double row_mm = pixel_height_at_axis_mm(solved);
  const Trajectory& trajectory = scanner.trajectory;
  const Detector& detector = solved.detector;
  const double from_start = trajectory.helical() ? trajectory.slice_direction() * covering_travel_mm(solved).high
                                                 : ((detector.rows - 1) / 2.0 - detector.center_row) * row_mm -
                                                       static_cast<double>(v.nz - 1) / 2 * v.slice_mm;
  given.default_to(v.first_slice_follows_table, !given.has(v.first_slice_mm));
  v.first_slice_follows_table = v.first_slice_follows_table && trajectory.helical();
  given.default_to(v.first_slice_mm, trajectory.start_z_mm + from_start);
}

/// The start that measures better after the default passes. From zero, the penalty and a helix's blobs are slow to
/// find edges, Siddon's rays leave a moire, and the ends of a cone never fill. Weighted SIRT on measured rays would
/// keep FBP's streaks, which it is there to avoid.
Start better_start(const Scanner& solved) {
  const Recon& recon = solved.recon;
  const bool slow_model =
      recon.projector == Projector::siddon || (recon.projector == Projector::blob && solved.trajectory.helical());
  const bool gains = traits_of(recon.method).has_penalty || (recon.iterative() && reaches_cone_ends(solved)) ||
                     (recon.iterative() && (recon.rebinned() || (slow_model && !recon.weighted)));
  return gains && obstacle_to_fbp(solved).empty() ? Start::fbp : Start::zero;
}

/// Rebinning interpolates between views, which loses detail where those are few. A circular scan has time for measured
/// rays, and they are sharper where voxels are as fine as pixels. Rebinned ones take all its rows, and the whole volume
/// for each part, which is no loss for a volume of modest size that needs them.
bool rebinning_wins(const Scanner& solved) {
  constexpr double kMaxPixels = 1 << 28;
  const double views = solved.trajectory.period_views();
  const Volume& volume = solved.volume;
  if (solved.trajectory.helical()) return 2 * views >= std::max(volume.nx, volume.ny);
  return volume.voxel_mm >= 1.5 * pixel_width_at_axis_mm(solved) && views >= 2 * std::max(volume.nx, volume.ny) &&
         static_cast<double>(volume.nz) * volume.slice_mm >=
             0.75 * solved.detector.rows * pixel_height_at_axis_mm(solved) &&
         views * static_cast<double>(solved.detector.pixels()) <= kMaxPixels;
}

/// A projector is a model of measured rays, and only on them does one subset give plain SIRT exactly.
void resolve_rays(const Settings& settings, const GivenKeys& given, Scanner& scanner) {
  Recon& r = scanner.recon;
  const bool asks_for_measured = given.has(r.projector) || (given.has(r.subsets) && r.subsets == 1);
  const Scanner solved = as_solved(scanner);
  const bool rebins = !asks_for_measured && obstacle_to_rebinning(solved).empty() && rebinning_wins(solved);
  given.default_to(r.rays, rebins ? Rays::rebinned : Rays::measured);
  if (settings.is_override(given.name_of(r.projector)) && !settings.is_override(given.name_of(r.rays)))
    r.rays = Rays::measured;
  if (!r.iterative() && !scanner.trajectory.helical()) r.rays = Rays::measured;
}

/// Gridding makes eight slices or more at a time, and keeps the spectra of all views. It pays for large slices, unless
/// those spectra would dwarf the volume. A fan would lose sharpness in its rebinning.
bool gridding_wins(const Scanner& solved) {
  const Volume& volume = solved.volume;
  const auto side = static_cast<double>(std::min(volume.nx, volume.ny));
  const auto views = static_cast<double>(solved.trajectory.views);
  return solved.geometry.beam == Beam::parallel && side >= 768 && views >= 128 &&
         side * static_cast<double>(volume.nz) >= 2048 &&
         views * volume.voxel_mm / solved.detector.pixel_width_mm <= 4 * side;
}

void resolve_last_step(const GivenKeys& given, Scanner& scanner) {
  LastStep& step = scanner.recon.backprojector;
  const std::string obstacle = obstacle_to_gridding(as_solved(scanner));
  if (scanner.recon.iterative()) step = LastStep::direct;
  if (step == LastStep::fourier && !obstacle.empty())
    given.refuse(step, fmt::format(R"(is "fourier", but {}. Use "direct".)", obstacle));
  if (step == LastStep::automatic)
    step = obstacle.empty() && gridding_wins(as_solved(scanner)) ? LastStep::fourier : LastStep::direct;
}

void resolve_recon(const GivenKeys& given, Scanner& scanner) {
  Recon& r = scanner.recon;
  given.default_to(r.method,
                   scanner.trajectory.helical() || scanner.deviations.has_flying_spot() ? Method::sirt : Method::fbp);
  given.default_to(r.subsets, std::clamp(std::round(scanner.trajectory.period_views() / 4), 1.0, 25.0));
  given.default_to(r.free.iterations, given.has(r.iterations) ? r.iterations : scanner.trajectory.helical() ? 4 : 8);
  given.default_to(r.free.penalty, r.penalty);
  // With an odd number, each subset has every place of a flying focal spot.
  given.default_to(r.free.subsets, given.has(r.subsets) || r.subsets <= 2 ? r.subsets : r.subsets - 1 + r.subsets % 2);
  given.default_to(r.free.init, r.init);
  given.default_to(r.init, better_start(as_solved(scanner)));
  // Without a penalty, weights by counts let the bright rays beside an edge outvote those through it, and wear it down.
  if (r.weighted && r.method == Method::sirt) given.default_to(r.weigh_from, 5);
  if (!r.rebinned() || !r.iterative()) return;
  given.default_to(r.iterations, r.init == Start::fbp && !r.weighted ? 1 : 4);
  if (r.weighted && r.init == Start::fbp) given.default_to(r.momentum, 0.5);
  given.default_to(r.subsets, std::clamp(count_directions(as_solved(scanner)), 2, r.init == Start::fbp ? 16 : 32));
  // Few updates end long before the penalty has balanced the data. So it is set to smooth alike on any grid and
  // schedule.
  const double updates = r.iterations * r.subsets / (scanner.trajectory.helical() ? pitch(as_solved(scanner)) : 1);
  const double penalty = std::round(5.2 * std::max(scanner.volume.nx, scanner.volume.ny) / updates) / 10;
  given.default_to(r.penalty, std::clamp(penalty, 0.5, 1e4));
  given.default_to(r.huber_hu, 20);
}

/// Poses are free if resampling cannot serve them, or would cost detail. On a helix a few strays are left out instead.
void resolve_poses(const GivenKeys& given, const InputFacts* input, Scanner& scanner) {
  PoseMode& mode = scanner.poses.mode;
  const Recon& recon = scanner.recon;
  const bool are_told = input != nullptr && input->poses;
  if (!are_told && scanner.deviations.is_none() && mode != PoseMode::free) return;
  const PoseNeeds needs = pose_needs(scanner, are_told ? *input->poses : std::span<const ViewGeometry>());
  const double strays = scanner.trajectory.helical() && are_told ? 0.02 : 0;
  const bool are_far = needs.far_share > strays || scanner.poses.axis != OrbitAxis::z;
  if (mode == PoseMode::near_orbit && are_far) {
    given.refuse(mode,
                 R"(is "near", but the poses are too far from the upright orbit to be resampled onto it. Use "free".)");
  }
  const std::string_view obstacle = obstacle_to_free_poses(scanner);
  const bool names_rebinning = given.has(recon.rays) && recon.rebinned();
  const bool spot_flies = scanner.deviations.has_flying_spot() || needs.spot_share > 0.2;
  const bool gains = spot_flies && outresolves_pixels(as_solved(scanner)) && obstacle.empty();
  if (scanner.deviations.has_flying_spot() && !(gains && recon.iterative() && mode != PoseMode::near_orbit)) {
    scanner.warnings.emplace_back(
        "The flying focal spot is allowed for, but its finer sampling shows only with an iterative method on free "
        "poses, and "
        "voxels finer than the pixels.");
  }
  if (needs.steep_share > 0.98 && !scanner.trajectory.helical()) {
    scanner.warnings.emplace_back(
        "No ray runs along the slices, as in laminography. What is wide and flat is smeared along z, and densities are "
        "not "
        "true.");
  }
  if (mode != PoseMode::free && !are_far && !(gains && mode == PoseMode::automatic)) {
    if (are_told) mode = PoseMode::near_orbit;
    return;
  }
  const std::string_view cause =
      mode == PoseMode::free ? R"(geometry.poses is "free")" : "The poses are far from the upright orbit";
  if (!obstacle.empty()) throw InputError(fmt::format("{}, but {}.", cause, obstacle));
  if (names_rebinning || (given.has(recon.backprojector) && recon.backprojector == LastStep::fourier) ||
      recon.projector != Projector::distance_driven ||
      (recon.free.init == Start::fbp && scanner.trajectory.helical())) {
    scanner.warnings.emplace_back(
        "The poses are free, and so the general projector pair works on measured rays, whatever recon.rays, projector "
        "and backprojector say. A helix then starts from zero.");
  }
  if (scanner.trajectory.helical() && needs.lean_deg > kMaxLeanDeg)
    throw InputError(
        fmt::format("The beam leans by {:.0f} degrees. On a helix the limit is {}.", needs.lean_deg, kMaxLeanDeg));
  scanner = with_free_poses(scanner, needs.lean_deg, !are_told && !scanner.deviations.is_none());
}

void resolve_display(const GivenKeys& given, Scanner& scanner) {
  const Volume& volume = scanner.volume;
  const double volume_mib = 0x1p-18 * static_cast<double>(volume.slice_voxels()) * static_cast<double>(volume.nz);
  if (!scanner.trajectory.helical()) given.default_to(scanner.display.history_mib, std::clamp(volume_mib, 64.0, 512.0));
  if (scanner.objects.enabled) {
    constexpr double kShownMm = 4000;
    const double shown_mib = 0x1p-18 * static_cast<double>(volume.slice_voxels()) * kShownMm / volume.slice_mm;
    given.default_to(scanner.display.history_mib, std::clamp(std::ceil(shown_mib), 64.0, 512.0));
  }
  given.default_to(scanner.display.row,
                   std::clamp<double>(std::round(scanner.detector.center_row), 0, scanner.detector.rows - 1));
}

Scanner with_section(const Settings& settings, std::string_view prefix) {
  Scanner scanner;
  const GivenKeys given(settings, scanner, prefix);
  return scanner;
}

}  // namespace

Runtime resolve_runtime(const Settings& settings) { return with_section(settings, "runtime.").runtime; }
Network resolve_network(const Settings& settings) { return with_section(settings, "network.").network; }

Scanner resolve(const Settings& as_given, const InputFacts* input) {
  Settings settings = as_given;
  std::optional<InputFacts> posed;
  if (input != nullptr) settings.fall_back_on(input->vendor_keys);
  if (input != nullptr && input->poses) {
    settings = with_surveyed_poses(settings, *input);
    input = &posed.emplace(*input);
    posed->angles_deg = posed->z_mm = std::nullopt;  // the poses overrule them
  }
  spread_views(settings, input);
  Scanner scanner;
  const GivenKeys given(settings, scanner);
  scanner.correction.calibration = settings.calibration;
  scanner.correction.lacks_calibration = settings.lacks_calibration;
  if (input != nullptr) scanner.warnings = input->warnings;
  resolve_detector(given, input, scanner);
  resolve_geometry(given, input, scanner);
  resolve_pixels(given, input, scanner);
  resolve_trajectory(given, input, scanner);
  resolve_correction(given, input, scanner);
  resolve_voxels(given, scanner);
  resolve_rays(settings, given, scanner);
  resolve_slices(given, scanner);
  resolve_recon(given, scanner);
  resolve_last_step(given, scanner);
  validate_deviations(settings, scanner);
  resolve_poses(given, input, scanner);
  if (Runtime& runtime = scanner.runtime; runtime.view_rate > 0)
    given.default_to(runtime.deadline_s, scanner.trajectory.period_views() / runtime.view_rate);
  resolve_display(given, scanner);
  validate(settings, scanner);
  std::ranges::move(warnings_for(as_solved(scanner)), std::back_inserter(scanner.warnings));
  return scanner;
}

}  // namespace tomoloop
