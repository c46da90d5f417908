#include "config/resolve.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "config/calibration.hpp"
#include "config/image_filters.hpp"
#include "config/validate.hpp"

namespace tomoloop {
namespace {

/// A count that the scanner file, the input (`told`, else 0) or both give.
int64_t agreed_count(const Settings& settings, std::string_view key, int64_t told, const InputFacts* input) {
  const int64_t count = settings.get(key, told);
  if (input != nullptr && count != told)
    settings.refuse(key, fmt::format("is {}, but {} has {}.", count, input->name, told));
  return count;
}

int detector_side(const Settings& settings, std::string_view key, int told, const InputFacts* input) {
  const int64_t count = agreed_count(settings, key, told, input);
  if (count == 0) settings.refuse(key, "is required. Give a scanner file or a preset with -c, or use --set.");
  return static_cast<int>(count);
}

Detector resolve_detector(const Settings& settings, const InputFacts* input) {
  Detector d;
  d.transpose = settings.get("detector.transpose", d.transpose);
  d.flip_columns = settings.get("detector.flip_columns", d.flip_columns);
  d.flip_rows = settings.get("detector.flip_rows", d.flip_rows);
  if (input != nullptr) {
    d.columns = d.transpose ? input->sent_rows : input->sent_columns;
    d.rows = d.transpose ? input->sent_columns : input->sent_rows;
  }
  d.columns = detector_side(settings, "detector.columns", d.columns, input);
  d.rows = detector_side(settings, "detector.rows", d.rows, input);
  if (const auto& known = settings.calibration;
      known && (known->sent_columns != d.sent_columns() || known->sent_rows != d.sent_rows())) {
    settings.refuse("correction.calibration",
                    fmt::format("is {}, which was made for frames of {} x {} pixels. These have {} x {}.", known->path,
                                known->sent_columns, known->sent_rows, d.sent_columns(), d.sent_rows()));
  }
  d.pixel_height_mm = d.pixel_width_mm = settings.get("detector.pixel_width_mm", d.pixel_width_mm);
  if (input != nullptr && input->pixel_width_mm > 0 && !settings.has("detector.pixel_width_mm")) {
    d.pixel_width_mm = d.transpose ? input->pixel_height_mm : input->pixel_width_mm;
    d.pixel_height_mm = d.transpose ? input->pixel_width_mm : input->pixel_height_mm;
  }
  d.pixel_height_mm = settings.get("detector.pixel_height_mm", d.pixel_height_mm);
  d.shape = settings.get("detector.shape", d.shape);
  d.axis_column = settings.get("detector.axis_column", (d.columns - 1) / 2.0);
  d.center_row = settings.get("detector.center_row", (d.rows - 1) / 2.0);
  d.tilt_deg = settings.get("detector.tilt_deg", d.tilt_deg);
  d.signal = settings.get("detector.signal", d.signal);
  return d;
}

Geometry resolve_geometry(const Settings& settings) {
  const Beam beam = settings.get("geometry.beam", Beam::parallel);
  if (beam == Beam::parallel) return {};
  const auto distance = [&](std::string_view key) {
    if (!settings.has(key)) settings.refuse(key, "is required for a fan or cone beam.");
    return settings.get(key, 0.0);
  };
  return {beam, distance("geometry.source_to_axis_mm"), distance("geometry.source_to_detector_mm")};
}

/// The scanner file's rate if the input's is near it, so that a file and a stream of the same rows are planned alike.
double planned_rate(const Settings& settings, std::string_view key, double told, const InputFacts& input,
                    std::vector<std::string>& warnings) {
  const double given = settings.get(key, told);
  if (std::abs(given - told) <= 0.01 * std::abs(told)) return given;
  warnings.push_back(
      fmt::format("{} is {}, but {} has {:.6g} on average, which is used.", key, given, input.name, told));
  return told;
}

Trajectory resolve_trajectory(const Settings& settings, const InputFacts* input, std::vector<std::string>& warnings) {
  Trajectory t;
  t.views = agreed_count(settings, "trajectory.views", input != nullptr ? input->views : 0, input);
  t.step_deg = settings.get("trajectory.step_deg", 0.0);
  t.feed_mm_per_turn = settings.get("trajectory.feed_mm_per_turn", 0.0);
  const auto per_view = [&](Interval ends) { return (ends.high - ends.low) / static_cast<double>(t.views - 1); };
  if (input != nullptr && input->angles_deg && t.views > 1) {
    t.start_deg = input->angles_deg->low;
    t.step_deg = planned_rate(settings, "trajectory.step_deg", per_view(*input->angles_deg), *input, warnings);
  } else if (!settings.has("trajectory.step_deg")) {
    settings.refuse("trajectory.step_deg", input != nullptr ? fmt::format("is required: {} has no angles.", input->name)
                                                            : "is required: the angle from one view to the next.");
  }
  if (!(std::abs(t.step_deg) >= 1e-5)) {
    settings.refuse("trajectory.step_deg", fmt::format("is {}. It must be at least 1e-5, of either sign.", t.step_deg));
  }
  if (input != nullptr && input->z_mm && t.views > 1) {
    t.start_z_mm = input->z_mm->low;
    const double told = per_view(*input->z_mm) * t.views_per_turn();
    // A table that stops for a while is slower on average than its plan, which still holds.
    const bool followed = t.helical() && told / t.feed_mm_per_turn > 0 && told / t.feed_mm_per_turn < kMaxSpeed &&
                          settings.get("recon.subsets", 0) != 1;
    if (!followed) t.feed_mm_per_turn = planned_rate(settings, "trajectory.feed_mm_per_turn", told, *input, warnings);
  }
  t.start_deg = settings.get("trajectory.start_deg", t.start_deg);
  t.start_z_mm = settings.get("trajectory.start_z_mm", t.start_z_mm);
  t.table_tolerance_mm = settings.get("trajectory.table_tolerance_mm", std::abs(t.feed_mm_per_turn) / 10);
  if (t.views == 0 && !t.helical()) {
    settings.refuse("trajectory.views", "is required for a circular scan: each view's weight depends on their range.");
  }
  return t;
}

int64_t count_to_cover(double length, double size) {
  return static_cast<int64_t>(std::clamp(std::ceil(length / size - 1e-6), 1.0, 1e9));
}

void resolve_volume(const Settings& settings, Scanner& scanner, double field_mm) {
  Volume& v = scanner.volume;
  v.voxel_mm = settings.get("volume.voxel_mm", pixel_width_at_axis_mm(scanner));
  v.slice_mm = settings.get("volume.slice_mm", pixel_height_at_axis_mm(scanner));
  v.nx = settings.get("volume.nx", static_cast<int>(count_to_cover(2 * field_mm, v.voxel_mm)));
  v.ny = settings.get("volume.ny", v.nx);
  v.center_x_mm = settings.get("volume.center_x_mm", 0.0);
  v.center_y_mm = settings.get("volume.center_y_mm", 0.0);
  v.filters = read_image_filters(settings, "volume.filters", true);
  v.mask = settings.get("volume.mask", false);
  v.units = settings.get("volume.units", v.units);
  v.water_per_mm = settings.get("volume.water_per_mm", v.water_per_mm);

  const Trajectory& trajectory = scanner.trajectory;
  const Detector& detector = scanner.detector;
  const double row_mm = pixel_height_at_axis_mm(scanner);
  v.nz = settings.get("volume.nz", trajectory.helical() ? 0 : count_to_cover(detector.rows * row_mm, v.slice_mm));
  const double from_start = trajectory.helical() ? trajectory.slice_direction() * reach_along_feed_mm(scanner).high
                                                 : ((detector.rows - 1) / 2.0 - detector.center_row) * row_mm -
                                                       static_cast<double>(v.nz - 1) / 2 * v.slice_mm;
  v.first_slice_given = !settings.get("volume.first_slice_follows_table", !settings.has("volume.first_slice_mm"));
  v.first_slice_mm = settings.get("volume.first_slice_mm", trajectory.start_z_mm + from_start);
}

/// The first pixel, and the number of whole bins, along one side of the detector.
std::pair<int, int> cropped(const Settings& settings, const std::string& side, int pixels, int bin) {
  const std::string last_key = "correction.crop.last_" + side;
  const int first = settings.get("correction.crop.first_" + side, 0);
  const int last = settings.get(last_key, pixels - 1);
  if (last >= pixels || last + 1 - first < bin) {
    settings.refuse(last_key,
                    fmt::format("is {}, and the first is {}. The detector's {}s run from 0 to {}, and a bin takes {}.",
                                last, first, side, pixels - 1, bin));
  }
  return {first, (last + 1 - first) / bin};
}

Reshape resolve_reshape(const Settings& settings, const Detector& detector) {
  Reshape r;
  r.bin_columns = settings.get("correction.bin.columns", 1);
  r.bin_rows = settings.get("correction.bin.rows", 1);
  r.extension = settings.get("correction.extend_columns", 0);
  std::tie(r.first_column, r.columns) = cropped(settings, "column", detector.columns, r.bin_columns);
  std::tie(r.first_row, r.rows) = cropped(settings, "row", detector.rows, r.bin_rows);
  return r.columns == detector.columns && r.rows == detector.rows && r.extension == 0 ? Reshape() : r;
}

Correction resolve_correction(const Settings& settings, const Scanner& scanner) {
  const Trajectory& trajectory = scanner.trajectory;
  Correction c;
  const RingMethod method = settings.get("correction.rings.method", c.rings.method);
  c.rings = {
      method, settings.get("correction.rings.radius", method == RingMethod::sorting ? 5 : c.rings.radius),
      settings.get("correction.rings.limit", c.rings.limit),
      settings.get<int64_t>(
          "correction.rings.views",
          std::max<int64_t>(trajectory.helical() ? std::llround(trajectory.views_per_turn()) : trajectory.views, 8))};
  c.filters = read_image_filters(settings, "correction.filters", false);
  c.reshape = resolve_reshape(settings, scanner.detector);
  c.calibration = settings.calibration;
  c.hardening = {settings.get("correction.beam_hardening.square", 0.F),
                 settings.get("correction.beam_hardening.cube", 0.F),
                 settings.get("correction.beam_hardening.limit", c.hardening.limit)};
  c.flat_level = settings.get("correction.flat.level", c.flat_level);
  c.keep_references = settings.get("correction.keep_references", scanner.network.protocol != Protocol::tomoloop);
  c.air_columns = settings.get("correction.drift.columns", c.air_columns);
  c.beam_loss = settings.get("correction.beam_loss", c.beam_loss);
  c.hot_pixels = settings.get("correction.hot_pixels.enabled", c.hot_pixels);
  c.hot_pixel_tolerance = settings.get("correction.hot_pixels.tolerance", c.hot_pixel_tolerance);
  return c;
}

/// The start that measures better after the default passes. From zero, the penalty and a helix's blobs are slow to
/// find edges, and Siddon's rays leave a moire. Weighted SIRT would keep FBP's streaks, which it is there to avoid.
Start better_start(const Recon& recon, const Scanner& scanner) {
  const bool slow_model =
      recon.projector == Projector::siddon || (recon.projector == Projector::blob && scanner.trajectory.helical());
  const bool gains = recon.method == Method::sps || (recon.method == Method::sirt && !recon.weighted && slow_model);
  return gains && obstacle_to_fbp(scanner).empty() ? Start::fbp : Start::zero;
}

Recon resolve_recon(const Settings& settings, const Scanner& scanner) {
  const Trajectory& trajectory = scanner.trajectory;
  Recon r;
  r.method = settings.get("recon.method", trajectory.helical() ? Method::sirt : Method::fbp);
  r.filter = settings.get("recon.filter", r.filter);
  r.iterations = settings.get("recon.iterations", r.iterations);
  const double views = trajectory.helical() ? trajectory.views_per_turn() : static_cast<double>(trajectory.views);
  r.subsets = settings.get("recon.subsets", static_cast<int>(std::clamp(std::round(views / 4), 1.0, 25.0)));
  r.relaxation = settings.get("recon.relaxation", r.relaxation);
  r.projector = settings.get("recon.projector", r.projector);
  r.weighted = settings.get("recon.weighted", r.weighted);
  r.init = settings.get("recon.init", better_start(r, scanner));
  r.nonnegative = settings.get("recon.nonnegative", r.nonnegative);
  r.penalty = settings.get("recon.penalty", r.penalty);
  r.huber_hu = settings.get("recon.huber_hu", r.huber_hu);
  r.axial_tolerance = settings.get("recon.axial_tolerance", r.axial_tolerance);
  r.preview = settings.get("recon.preview", r.preview);
  return r;
}

StreamRules resolve_stream(const Settings& settings) {
  StreamRules s;
  s.darks = settings.get("stream.darks", s.darks);
  s.flats = settings.get("stream.flats", s.flats);
  s.frames_after = settings.get("stream.frames_after", s.frames_after);
  s.await_begin = settings.get("stream.await_begin", s.await_begin);
  s.end_after_s = settings.get("stream.end_after_s", s.end_after_s);
  s.kind_attribute = settings.get("stream.kind_attribute", s.kind_attribute);
  s.angle_attribute = settings.get("stream.angle_attribute", s.angle_attribute);
  s.z_attribute = settings.get("stream.z_attribute", s.z_attribute);
  s.monitor_attribute = settings.get("stream.monitor_attribute", s.monitor_attribute);
  s.dark_code = settings.get("stream.dark_code", s.dark_code);
  s.flat_code = settings.get("stream.flat_code", s.flat_code);
  s.projection_code = settings.get("stream.projection_code", s.projection_code);
  s.shape_order = settings.get("stream.shape_order", s.shape_order);
  s.channel = settings.get("stream.channel", s.channel);
  return s;
}

QualityLimits resolve_quality(const Settings& settings) {
  QualityLimits q;
  q.water_hu = settings.get("quality.water_hu", q.water_hu);
  q.uniformity_hu = settings.get("quality.uniformity_hu", q.uniformity_hu);
  q.rings_hu = settings.get("quality.rings_hu", q.rings_hu);
  q.noise_hu = settings.get("quality.noise_hu", q.noise_hu);
  q.resolution_per_mm = settings.get("quality.resolution_per_mm", q.resolution_per_mm);
  q.change_percent = settings.get("quality.change_percent", q.change_percent);
  return q;
}

Display resolve_display(const Settings& settings, const Scanner& scanner) {
  const Volume& volume = scanner.volume;
  const double volume_mib = 0x1p-18 * static_cast<double>(volume.slice_voxels()) * static_cast<double>(volume.nz);
  const double middle_row = std::clamp<double>(std::round(scanner.detector.center_row), 0, scanner.detector.rows - 1);
  return {settings.get("display.history_mib", scanner.trajectory.helical() ? 64 : std::clamp(volume_mib, 64.0, 512.0)),
          settings.get("display.row", static_cast<int>(middle_row))};
}

/// As in "2-5,8".
std::vector<int> resolve_cores(const Settings& settings) {
  constexpr int kMaxCores = 1024;
  std::vector<int> cores;
  std::istringstream list(settings.get("runtime.cores", std::string()));
  for (std::string range; std::getline(list, range, ',');) {
    int first = -1;
    char dash = '-';
    std::istringstream words(range);
    int last = words >> first ? first : -1;
    if (words >> dash && !(words >> last)) last = -1;
    if (first < 0 || last < first || last >= kMaxCores || dash != '-' || words >> dash || cores.size() > kMaxCores)
      settings.refuse("runtime.cores", "must list cores from 0 to 1023, as in \"2-5,8\".");
    while (first <= last) cores.push_back(first++);
  }
  return cores;
}

}  // namespace

Runtime resolve_runtime(const Settings& settings) {
  Runtime r;
  r.threads = settings.get("runtime.threads", r.threads);
  r.overflow = settings.get("runtime.overflow", r.overflow);
  r.backend = settings.get("runtime.backend", r.backend);
  r.device = settings.get("runtime.device", r.device);
  r.view_rate = settings.get("runtime.view_rate", r.view_rate);
  r.deadline_s = settings.get("runtime.deadline_s", r.deadline_s);
  r.cores = resolve_cores(settings);
  r.priority = settings.get("runtime.priority", r.priority);
  r.lock_memory = settings.get("runtime.lock_memory", r.lock_memory);
  r.disk_queue_mib = settings.get("runtime.disk_queue_mib", r.disk_queue_mib);
  r.disk_timeout_s = settings.get("runtime.disk_timeout_s", r.disk_timeout_s);
  return r;
}

Network resolve_network(const Settings& settings) {
  Network n;
  n.protocol = settings.get("network.protocol", n.protocol);
  n.rows = settings.get("network.rows", n.rows);
  n.rows_socket = settings.get("network.rows_socket", n.rows_socket);
  n.rows_bind = settings.get("network.rows_bind", n.rows_bind);
  n.slices = settings.get("network.slices", n.slices);
  n.slices_socket = settings.get("network.slices_socket", n.slices_socket);
  n.control = settings.get("network.control", n.control);
  n.http = settings.get("network.http", n.http);
  n.http_token = settings.get("network.http_token", n.http_token);
  n.end_grace_s = settings.get("network.end_grace_s", n.end_grace_s);
  n.timeout_s = settings.get("network.timeout_s", n.timeout_s);
  n.max_connections = settings.get("network.most_connections", n.max_connections);
  n.allow_insecure = settings.get("network.allow_insecure", n.allow_insecure);
  n.secret_key = settings.get("network.secret_key", n.secret_key);
  n.client_keys = settings.get("network.client_keys", n.client_keys);
  n.client_secret_key = settings.get("network.client_secret_key", n.client_secret_key);
  n.server_key = settings.get("network.server_key", n.server_key);
  return n;
}

Scanner resolve(const Settings& settings, const InputFacts* input) {
  Scanner scanner;
  scanner.network = resolve_network(settings);
  scanner.detector = resolve_detector(settings, input);
  scanner.geometry = resolve_geometry(settings);
  scanner.trajectory = resolve_trajectory(settings, input, scanner.warnings);
  scanner.correction = resolve_correction(settings, scanner);
  Scanner solved = as_solved(scanner);
  resolve_volume(settings, solved, field_radius_mm(without_extension(scanner)));
  scanner.volume = solved.volume;
  scanner.recon = resolve_recon(settings, solved);
  scanner.runtime = resolve_runtime(settings);
  if (Runtime& runtime = scanner.runtime; runtime.view_rate > 0 && !settings.has("runtime.deadline_s")) {
    const Trajectory& trajectory = scanner.trajectory;
    runtime.deadline_s = (trajectory.helical() ? trajectory.views_per_turn() : static_cast<double>(trajectory.views)) /
                         runtime.view_rate;
  }
  scanner.stream = resolve_stream(settings);
  scanner.dicom = {settings.get("dicom.patient_name", std::string()), settings.get("dicom.patient_id", std::string()),
                   settings.get("dicom.manufacturer", std::string())};
  scanner.display = resolve_display(settings, scanner);
  scanner.quality = resolve_quality(settings);
  validate(settings, scanner);
  std::ranges::move(warnings_for(as_solved(scanner)), std::back_inserter(scanner.warnings));
  return scanner;
}

}  // namespace tomoloop
