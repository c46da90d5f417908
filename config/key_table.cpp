#include "config/key_table.hpp"

#include "config/calibration.hpp"
#include "config/key_rows.hpp"

// Each key of the scanner file is declared here, once: its name, its member, its range, and when it is stored. The
// default is the member's initialiser in scanner.hpp, unless resolve.cpp derives one from other keys.

namespace tomoloop {
namespace keys {
namespace {

using Rows = std::vector<KeyRow>;

constexpr double kMaxPixels = 16384;
constexpr double kMaxLengthMm = 1e6;

KeyRow length(std::string_view name, double& member) { return number(name, member, 1e-7, kMaxLengthMm); }
KeyRow position(std::string_view name, double& member) { return number(name, member, -1e12, 1e12); }

Rows detector_keys(Detector& d) {
  return {
      number("detector.columns", d.columns, 1, kMaxPixels).stored(),
      number("detector.rows", d.rows, 1, kMaxPixels).stored(),
      length("detector.pixel_width_mm", d.pixel_width_mm).stored(),
      length("detector.pixel_height_mm", d.pixel_height_mm).stored(),
      choice("detector.shape", d.shape, {{"flat", DetectorShape::flat}, {"curved", DetectorShape::curved}}).stored(),
      number("detector.axis_column", d.axis_column, -0.5, kMaxPixels).stored(),
      number("detector.center_row", d.center_row, -kMaxPixels, 2 * kMaxPixels).stored(),
      number("detector.tilt_deg", d.tilt_deg, -45, 45).stored(),
      choice("detector.signal", d.signal,
             {{"counts", Signal::counts},
              {"transmission", Signal::transmission},
              {"line-integral", Signal::line_integral}})
          .stored(),
      number("detector.full_scale", d.full_scale, 0, 1e12).stored(d.full_scale > 0),
      boolean("detector.transpose", d.transpose).stored(),
      boolean("detector.flip_columns", d.flip_columns).stored(),
      boolean("detector.flip_rows", d.flip_rows).stored(),
  };
}

Rows geometry_keys(Geometry& g) {
  const bool divergent = g.beam != Beam::parallel;
  return {
      choice("geometry.beam", g.beam, {{"parallel", Beam::parallel}, {"fan", Beam::fan}, {"cone", Beam::cone}})
          .stored(),
      length("geometry.source_to_axis_mm", g.source_to_axis_mm).stored(divergent),
      length("geometry.source_to_detector_mm", g.source_to_detector_mm).stored(divergent),
  };
}

KeyRow deviation(std::string_view name, double& member, double limit) {
  return number(name, member, -limit, limit).stored(member != 0);
}

KeyRow wobble_list(std::string_view name, std::vector<float>& member, float limit) {
  return number_list(name, member, -limit, limit).stored(!member.empty());
}

/// It begins in the section of the detector, and goes on in that of the geometry.
Rows deviation_keys(Deviations& d, Poses& p) {
  return {
      deviation("detector.slant_deg", d.slant_deg, 45),
      deviation("detector.tip_deg", d.tip_deg, 80),
      deviation("geometry.gantry_tilt_deg", d.gantry_tilt_deg, 45),
      deviation("geometry.laminography_deg", d.laminography_deg, 80),
      deviation("geometry.flying_spot.across_mm", d.spot_across_mm, 100),
      deviation("geometry.flying_spot.along_mm", d.spot_along_mm, 100),
      wobble_list("geometry.wobble.across_mm", d.wobble.across_mm, 100),
      wobble_list("geometry.wobble.toward_mm", d.wobble.toward_mm, 100),
      wobble_list("geometry.wobble.along_mm", d.wobble.along_mm, 100),
      wobble_list("geometry.wobble.roll_deg", d.wobble.roll_deg, 10),
      choice("geometry.poses", p.mode,
             {{"auto", PoseMode::automatic}, {"near", PoseMode::near_orbit}, {"free", PoseMode::free}})
          .stored(p.mode != PoseMode::automatic),
      number("geometry.lean_deg", p.lean_deg, 0, kMaxLeanDeg).stored(p.lean_deg > 0),
      choice("geometry.orbit_axis", p.axis, {{"x", OrbitAxis::x}, {"y", OrbitAxis::y}, {"z", OrbitAxis::z}})
          .stored(p.axis != OrbitAxis::z),
  };
}

Rows trajectory_keys(Trajectory& t) {
  const std::vector<Choice> angle_units = {{"auto", AngleUnit::automatic},
                                           {"degrees", AngleUnit::degrees},
                                           {"radians", AngleUnit::radians},
                                           {"ignore", AngleUnit::ignore}};
  return {
      number("trajectory.start_deg", t.start_deg, -1e9, 1e9).stored(),
      number("trajectory.step_deg", t.step_deg, -180, 180).stored(),
      unbound({"trajectory.range_deg", KeyType::number, -1e9, 1e9}),
      number("trajectory.views", t.views, 1, 1e15).stored(t.views > 0),
      position("trajectory.start_z_mm", t.start_z_mm).stored(),
      number("trajectory.feed_mm_per_turn", t.feed_mm_per_turn, -kMaxLengthMm, kMaxLengthMm).stored(),
      number("trajectory.table_tolerance_mm", t.table_tolerance_mm, 0, kMaxLengthMm).stored(t.helical()),
      number("trajectory.table_period_mm", t.table_period_mm, 0, 1e12).stored(t.table_period_mm > 0),
      unbound({"trajectory.file_angles", KeyType::choice, 0, 0, angle_units}),
  };
}

Rows volume_keys(Volume& v) {
  return {
      number("volume.nx", v.nx, 1, 2 * kMaxPixels).stored(),
      number("volume.ny", v.ny, 1, 2 * kMaxPixels).stored(),
      number("volume.nz", v.nz, 1, 1e12).stored(v.nz > 0),
      length("volume.voxel_mm", v.voxel_mm).stored(),
      length("volume.slice_mm", v.slice_mm).stored(),
      position("volume.first_slice_mm", v.first_slice_mm).stored(),
      boolean("volume.first_slice_follows_table", v.first_slice_follows_table).stored(v.first_slice_follows_table),
      number("volume.center_x_mm", v.center_x_mm, -kMaxLengthMm, kMaxLengthMm).stored(),
      number("volume.center_y_mm", v.center_y_mm, -kMaxLengthMm, kMaxLengthMm).stored(),
      boolean("volume.mask", v.mask).stored(),
      choice("volume.units", v.units, {{"per-mm", Units::per_mm}, {"hounsfield", Units::hounsfield}}).stored(),
      number("volume.water_per_mm", v.water_per_mm, 1e-6, 1e3).stored(v.water_per_mm > 0),
      filter_chain("volume.filters", v.filters, true).stored(!v.filters.empty()),
  };
}

Rows correction_keys(Correction& c) {
  const bool hardened = !c.hardening.is_none();
  const bool lags = !c.lag.is_none();
  const bool rings = c.rings.method != RingMethod::none;
  const bool phase = c.phase.delta_over_beta > 0;
  const bool reshaped = !c.reshape.is_none();
  return {
      calibration_path("correction.calibration", c.calibration)
          .path()
          .stored(c.calibration && !c.calibration->flat.empty()),
      number("correction.beam_hardening.square", c.hardening.square, -100, 100).stored(hardened),
      number("correction.beam_hardening.cube", c.hardening.cube, -1e4, 1e4).stored(hardened),
      number("correction.beam_hardening.limit", c.hardening.limit, 1e-3, 100).stored(hardened),
      number_list("correction.beam_hardening.bow_tie", c.bow_tie, 0, 100).stored(hardened && !c.bow_tie.empty()),
      number("correction.lag.fast_share", c.lag.fast.share, 0, 0.3).stored(lags),
      number("correction.lag.fast_views", c.lag.fast.views, 0.01, 1e5).stored(lags),
      number("correction.lag.slow_share", c.lag.slow.share, 0, 0.3).stored(lags),
      number("correction.lag.slow_views", c.lag.slow.views, 0.01, 1e5).stored(lags),
      number("correction.flat.level", c.flat_level, 1e-20, 1e20).stored(c.flat_level > 0),
      column_ranges("correction.drift.columns", c.air_columns).stored(!c.air_columns.empty()),
      boolean("correction.keep_references", c.keep_references).stored(c.keep_references),
      number("correction.beam_loss", c.beam_loss, 0, 0.9).stored(),
      boolean("correction.hot_pixels.enabled", c.hot_pixels).stored(),
      number("correction.hot_pixels.tolerance", c.hot_pixel_tolerance, 1, 1000).stored(),
      number("correction.scatter.amplitude", c.scatter.amplitude, 0, 1).stored(c.scatter.amplitude > 0),
      length("correction.scatter.width_mm", c.scatter.width_mm).stored(c.scatter.amplitude > 0),
      boolean("correction.metal.enabled", c.metal.enabled).stored(c.metal.enabled),
      number("correction.metal.threshold_hu", c.metal.threshold_hu, 1, 1e7).stored(c.metal.enabled),
      number("correction.metal.passes", c.metal.passes, 1, 100).stored(c.metal.enabled),
      choice("correction.rings.method", c.rings.method,
             {{"none", RingMethod::none},
              {"median", RingMethod::median},
              {"bilateral", RingMethod::bilateral},
              {"sorting", RingMethod::sorting}})
          .stored(rings),
      number("correction.rings.radius", c.rings.radius, 1, ImageFilter::kMaxRadius).stored(rings),
      number("correction.rings.limit", c.rings.limit, 1e-9, 1e9).stored(rings),
      number("correction.rings.views", c.rings.views, 8, 1e7).stored(rings),
      number("correction.phase.delta_over_beta", c.phase.delta_over_beta, 0, 1e6).stored(phase),
      number("correction.phase.energy_kev", c.phase.energy_kev, 0.01, 1e4).stored(phase),
      length("correction.phase.distance_mm", c.phase.distance_mm).stored(phase),
      filter_chain("correction.filters", c.filters, false).stored(!c.filters.empty()),
      number("correction.crop.first_column", c.reshape.first_column, 0, kMaxPixels).stored(reshaped),
      number("correction.crop.last_column", c.reshape.last_column, 0, kMaxPixels).stored(reshaped),
      number("correction.crop.first_row", c.reshape.first_row, 0, kMaxPixels).stored(reshaped),
      number("correction.crop.last_row", c.reshape.last_row, 0, kMaxPixels).stored(reshaped),
      number("correction.bin.columns", c.reshape.bin_columns, 1, 64).stored(reshaped),
      number("correction.bin.rows", c.reshape.bin_rows, 1, 64).stored(reshaped),
      number("correction.extend_columns", c.reshape.extension, 0, kMaxPixels / 2).stored(reshaped),
      boolean("correction.overhang", c.overhang).stored(),
  };
}

Rows recon_keys(Recon& r) {
  const std::vector<Choice> starts = {{"zero", Start::zero}, {"fbp", Start::fbp}};
  std::vector<Choice> methods;
  methods.reserve(kMethods.size());
  for (const MethodTraits& traits : kMethods) methods.emplace_back(traits.name, traits.method);
  return {
      choice("recon.method", r.method, methods).stored(),
      choice("recon.filter", r.filter,
             {{"ram-lak", Filter::ram_lak},
              {"shepp-logan", Filter::shepp_logan},
              {"hamming", Filter::hamming},
              {"hann", Filter::hann},
              {"cosine", Filter::cosine}})
          .stored(r.uses_fbp()),
      choice("recon.backprojector", r.backprojector,
             {{"auto", LastStep::automatic}, {"direct", LastStep::direct}, {"fourier", LastStep::fourier}})
          .stored(!r.iterative()),
      choice("recon.rays", r.rays, {{"rebinned", Rays::rebinned}, {"measured", Rays::measured}}).stored(),
      number("recon.directions", r.directions, 0, 100000).stored(r.directions > 0),
      choice("recon.projector", r.projector,
             {{"distance-driven", Projector::distance_driven},
              {"joseph", Projector::joseph},
              {"siddon", Projector::siddon},
              {"blob", Projector::blob}})
          .stored(r.iterative() && !r.rebinned()),
      number("recon.iterations", r.iterations, 1, 1000).stored(r.iterative()),
      number("recon.subsets", r.subsets, 1, 1000).stored(r.iterative()),
      number("recon.relaxation", r.relaxation, 0.001, 1.999).stored(r.iterative()),
      choice("recon.init", r.init, starts).stored(r.iterative()),
      number("recon.free.iterations", r.free.iterations, 1, 1000)
          .stored(r.iterative() && r.free.iterations != r.iterations),
      number("recon.free.subsets", r.free.subsets, 1, 1000).stored(r.iterative() && r.free.subsets != r.subsets),
      number("recon.free.penalty", r.free.penalty, 0, 1e4)
          .stored(r.iterative() && r.free.penalty != (r.has_penalty() ? r.penalty : Recon().penalty)),
      boolean("recon.free.margin", r.free.margin).stored(!r.free.margin),
      choice("recon.free.init", r.free.init, starts).stored(r.iterative() && r.free.init != r.init),
      boolean("recon.weighted", r.weighted).stored(r.iterative()),
      number("recon.weigh_from", r.weigh_from, 0, 20).stored(r.weighted),
      number("recon.momentum", r.momentum, 0, 0.98).stored(r.iterative() && (r.weighted || r.momentum > 0)),
      boolean("recon.nonnegative", r.nonnegative).stored(r.iterative()),
      number("recon.penalty", r.penalty, 0, 1e4).stored(r.has_penalty()),
      number("recon.huber_hu", r.huber_hu, 1e-3, 1e6).stored(r.has_penalty()),
      number("recon.axial_tolerance", r.axial_tolerance, 0, 1).stored(),
      boolean("recon.preview", r.preview).stored(!r.preview),
  };
}

Rows object_keys(Objects& o) {
  return {
      boolean("objects.enabled", o.enabled).stored(o.enabled),
      length("objects.margin_mm", o.margin_mm).stored(o.enabled),
      length("objects.longest_mm", o.longest_mm).stored(o.enabled),
      number("objects.contrast_hu", o.contrast_hu, 1, 1e5).stored(o.enabled),
      number("objects.seam_mm", o.seam_mm, 0, kMaxLengthMm).stored(o.enabled),
      number("objects.belt_mm", o.belt_mm, 0, kMaxLengthMm).stored(o.enabled),
  };
}

Rows runtime_keys(Runtime& r) {
  return {
      choice("runtime.backend", r.backend,
             {{"auto", BackendKind::automatic},
              {"cpu", BackendKind::cpu},
              {"cuda", BackendKind::cuda},
              {"cuda-host", BackendKind::cuda_host}}),
      number("runtime.device", r.device, 0, 255),
      number("runtime.threads", r.threads, 0, 1024),
      choice("runtime.overflow", r.overflow, {{"block", Overflow::block}, {"drop", Overflow::drop}}),
      number("runtime.view_rate", r.view_rate, 0, 1e9),
      number("runtime.deadline_s", r.deadline_s, 0, 1e6),
      number("runtime.memory_mib", r.memory_mib, 0, 1e9),
      core_list("runtime.cores", r.cores).fixed(),
      number("runtime.priority", r.priority, 0, 98).fixed(),
      boolean("runtime.lock_memory", r.lock_memory).fixed(),
      number("runtime.disk_queue_mib", r.disk_queue_mib, 0, 1 << 20).fixed(),
      number("runtime.disk_timeout_s", r.disk_timeout_s, 0.1, 3600).fixed(),
  };
}

/// The sockets are opened once, so all of these are fixed.
Rows network_keys(Network& n) {
  Rows rows = {
      choice("network.protocol", n.protocol,
             {{"tomoloop", Protocol::tomoloop},
              {"array-1.0", Protocol::array},
              {"dectris-v1", Protocol::dectris_v1},
              {"dectris-v2", Protocol::dectris_v2},
              {"recastx", Protocol::recastx}}),
      text("network.rows", n.rows),
      choice("network.rows_socket", n.rows_socket, {{"pull", RowsSocket::pull}, {"sub", RowsSocket::sub}}),
      boolean("network.rows_bind", n.rows_bind),
      text("network.slices", n.slices),
      choice("network.slices_socket", n.slices_socket, {{"pub", SlicesSocket::pub}, {"push", SlicesSocket::push}}),
      text("network.control", n.control),
      text("network.http", n.http),
      text("network.http_token", n.http_token),
      number("network.end_grace_s", n.end_grace_s, 0, 3600),
      number("network.timeout_s", n.timeout_s, 0, 1e6),
      number("network.most_connections", n.max_connections, 1, 1e5),
      boolean("network.allow_insecure", n.allow_insecure),
      text("network.secret_key", n.secret_key).path(),
      text("network.client_keys", n.client_keys).path(),
      text("network.client_secret_key", n.client_secret_key).path(),
      text("network.server_key", n.server_key).path(),
  };
  for (KeyRow& row : rows) row.key.is_fixed = true;
  return rows;
}

Rows stream_keys(StreamRules& s) {
  return {
      number("stream.darks", s.darks, 0, 1e6),
      number("stream.flats", s.flats, 0, 1e6),
      number("stream.frames_after", s.frames_after, 0, 1e6),
      boolean("stream.await_begin", s.await_begin),
      number("stream.end_after_s", s.end_after_s, 0, 1e6),
      number("stream.hold_mib", s.hold_mib, 0, 1e6),
      text("stream.kind_attribute", s.kind_attribute),
      text("stream.angle_attribute", s.angle_attribute),
      text("stream.z_attribute", s.z_attribute),
      text("stream.monitor_attribute", s.monitor_attribute),
      number("stream.dark_code", s.dark_code, -1e9, 1e9),
      number("stream.flat_code", s.flat_code, -1e9, 1e9),
      number("stream.projection_code", s.projection_code, -1e9, 1e9),
      choice("stream.shape_order", s.shape_order,
             {{"auto", ShapeOrder::automatic},
              {"rows-first", ShapeOrder::rows_first},
              {"columns-first", ShapeOrder::columns_first}}),
      text("stream.channel", s.channel),
  };
}

Rows file_keys(DicomLabels& dicom) {
  const std::vector<Choice> raw_types = {{"uint8"}, {"uint16"}, {"uint32"},  {"uint64"},  {"int8"},   {"int16"},
                                         {"int32"}, {"int64"},  {"float16"}, {"float32"}, {"float64"}};
  return {
      unbound({"raw.type", KeyType::choice, 0, 0, raw_types}),
      unbound({"raw.byte_order", KeyType::choice, 0, 0, {{"little"}, {"big"}}}),
      unbound({"raw.header_bytes", KeyType::integer, 0, 1e12}),
      unbound({"raw.frame_header_bytes", KeyType::integer, 0, 1e12}),
      unbound({"nexus.entry", KeyType::text}),
      text("dicom.patient_name", dicom.patient_name),
      text("dicom.patient_id", dicom.patient_id),
      text("dicom.manufacturer", dicom.manufacturer),
      text("dicom.model", dicom.model),
      text("dicom.serial_number", dicom.serial_number),
      text("dicom.station", dicom.station),
      text("dicom.institution", dicom.institution),
      text("dicom.address", dicom.address),
      number("dicom.energy_kev", dicom.energy_kev, 1, 1e5),
  };
}

Rows display_keys(Display& d) {
  return {
      number("display.history_mib", d.history_mib, 1, 1 << 20),
      number("display.row", d.row, 0, kMaxPixels - 1),
  };
}

Rows quality_keys(QualityLimits& q) {
  return {
      number("quality.water_hu", q.water_hu, 0, 1e9),
      number("quality.uniformity_hu", q.uniformity_hu, 0, 1e9),
      number("quality.rings_hu", q.rings_hu, 0, 1e9),
      number("quality.noise_hu", q.noise_hu, 0, 1e9),
      number("quality.resolution_per_mm", q.resolution_per_mm, 0, 1e9),
      number("quality.change_percent", q.change_percent, 0, 1e9),
  };
}

Rows service_keys(std::string& machine, DailyLimits& d) {
  return {
      text("service.machine", machine),
      length("daily.bar_mm", d.bar_mm),
      number("daily.length_percent", d.length_percent, 0, 1e9),
      number("daily.water_hu", d.water_hu, 0, 1e9),
      number("daily.density_percent", d.density_percent, 0, 1e9),
      number("daily.spread_hu", d.spread_hu, 0, 1e9),
      number("daily.streaks_hu", d.streaks_hu, 0, 1e9),
      number("daily.change_percent", d.change_percent, 0, 1e9),
  };
}

}  // namespace
}  // namespace keys

std::vector<KeyRow> key_table(Scanner& scanner) {
  using namespace keys;
  Rows table = {unbound({"version", KeyType::integer, 1, 1})};
  for (const Rows& section :
       {detector_keys(scanner.detector), deviation_keys(scanner.deviations, scanner.poses),
        geometry_keys(scanner.geometry), trajectory_keys(scanner.trajectory), volume_keys(scanner.volume),
        correction_keys(scanner.correction), recon_keys(scanner.recon), object_keys(scanner.objects),
        runtime_keys(scanner.runtime), network_keys(scanner.network), stream_keys(scanner.stream),
        file_keys(scanner.dicom), display_keys(scanner.display), quality_keys(scanner.quality),
        service_keys(scanner.machine, scanner.daily)})
    table.insert(table.end(), section.begin(), section.end());
  return table;
}

}  // namespace tomoloop
