#include "config/keys.hpp"

#include <algorithm>
#include <cctype>
#include <numeric>

namespace tomoloop {
namespace {

constexpr double kMaxPixels = 16384;
constexpr double kShortestMm = 1e-7;
constexpr double kLongestMm = 1e6;
constexpr double kFarthestMm = 1e12;
constexpr double kMaxViews = 1e15;

Key integer(std::string_view name, double minimum, double maximum) {
  return {name, KeyType::integer, minimum, maximum};
}
Key number(std::string_view name, double minimum, double maximum) { return {name, KeyType::number, minimum, maximum}; }
Key length(std::string_view name) { return number(name, kShortestMm, kLongestMm); }
Key position(std::string_view name) { return number(name, -kFarthestMm, kFarthestMm); }
Key boolean(std::string_view name) { return {name, KeyType::boolean}; }
Key text(std::string_view name) { return {name, KeyType::text}; }

Key choice(std::string_view name, std::vector<std::string_view> choices) {
  return {name, KeyType::choice, 0, 0, std::move(choices)};
}

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j <= b.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

std::string_view without_section(std::string_view name) { return name.substr(name.find('.') + 1); }

}  // namespace

std::span<const Key> known_keys() {
  static const std::vector<Key> keys = {
      integer("version", 1, 1),
      integer("detector.columns", 1, kMaxPixels),
      integer("detector.rows", 1, kMaxPixels),
      length("detector.pixel_width_mm"),
      length("detector.pixel_height_mm"),
      choice("detector.shape", {"flat", "curved"}),
      number("detector.axis_column", -0.5, kMaxPixels),
      number("detector.center_row", -kMaxPixels, 2 * kMaxPixels),
      number("detector.tilt_deg", -45, 45),
      choice("detector.signal", {"counts", "transmission", "line-integral"}),
      boolean("detector.transpose"),
      boolean("detector.flip_columns"),
      boolean("detector.flip_rows"),
      choice("geometry.beam", {"parallel", "fan", "cone"}),
      length("geometry.source_to_axis_mm"),
      length("geometry.source_to_detector_mm"),
      number("trajectory.start_deg", -1e9, 1e9),
      number("trajectory.step_deg", -180, 180),
      integer("trajectory.views", 1, kMaxViews),
      position("trajectory.start_z_mm"),
      number("trajectory.feed_mm_per_turn", -kLongestMm, kLongestMm),
      number("trajectory.table_tolerance_mm", 0, kLongestMm),
      choice("trajectory.file_angles", {"auto", "degrees", "radians", "ignore"}),
      integer("volume.nx", 1, 2 * kMaxPixels),
      integer("volume.ny", 1, 2 * kMaxPixels),
      integer("volume.nz", 1, 1e12),
      length("volume.voxel_mm"),
      length("volume.slice_mm"),
      position("volume.first_slice_mm"),
      number("volume.center_x_mm", -kLongestMm, kLongestMm),
      number("volume.center_y_mm", -kLongestMm, kLongestMm),
      boolean("volume.first_slice_follows_table"),
      boolean("volume.mask"),
      choice("volume.units", {"per-mm", "hounsfield"}),
      number("volume.water_per_mm", 1e-6, 1e3),
      text("volume.filters"),
      text("correction.calibration"),
      number("correction.flat.level", 1e-20, 1e20),
      boolean("correction.keep_references"),
      number("correction.beam_loss", 0, 0.9),
      {"correction.drift.columns", KeyType::column_ranges},
      boolean("correction.hot_pixels.enabled"),
      number("correction.hot_pixels.tolerance", 1, 1000),
      number("correction.beam_hardening.square", -100, 100),
      number("correction.beam_hardening.cube", -1e4, 1e4),
      number("correction.beam_hardening.limit", 1e-3, 100),
      choice("correction.rings.method", {"none", "median", "bilateral", "sorting"}),
      integer("correction.rings.radius", 1, 70),
      number("correction.rings.limit", 1e-9, 1e9),
      integer("correction.rings.views", 8, 1e7),
      text("correction.filters"),
      integer("correction.crop.first_column", 0, kMaxPixels),
      integer("correction.crop.last_column", 0, kMaxPixels),
      integer("correction.crop.first_row", 0, kMaxPixels),
      integer("correction.crop.last_row", 0, kMaxPixels),
      integer("correction.bin.columns", 1, 64),
      integer("correction.bin.rows", 1, 64),
      integer("correction.extend_columns", 0, kMaxPixels / 2),
      choice("recon.method", {"fbp", "sirt", "sps"}),
      choice("recon.filter", {"ram-lak", "shepp-logan", "hamming", "hann", "cosine"}),
      choice("recon.projector", {"distance-driven", "joseph", "siddon", "blob"}),
      integer("recon.iterations", 1, 1000),
      integer("recon.subsets", 1, 1000),
      number("recon.relaxation", 0.001, 1.999),
      choice("recon.init", {"zero", "fbp"}),
      boolean("recon.weighted"),
      boolean("recon.nonnegative"),
      number("recon.penalty", 0, 1e4),
      number("recon.huber_hu", 1e-3, 1e6),
      number("recon.axial_tolerance", 0, 1),
      boolean("recon.preview"),
      choice("runtime.backend", {"auto", "cpu", "cuda", "cuda-host"}),
      integer("runtime.device", 0, 255),
      integer("runtime.threads", 0, 1024),
      choice("runtime.overflow", {"block", "drop"}),
      number("runtime.view_rate", 0, 1e9),
      number("runtime.deadline_s", 0, 1e6),
      text("runtime.cores"),
      integer("runtime.priority", 0, 98),
      boolean("runtime.lock_memory"),
      number("runtime.disk_queue_mib", 0, 1 << 20),
      number("runtime.disk_timeout_s", 0.1, 3600),
      choice("network.protocol", {"tomoloop", "array-1.0", "dectris-v1", "dectris-v2", "recastx"}),
      text("network.rows"),
      choice("network.rows_socket", {"pull", "sub"}),
      boolean("network.rows_bind"),
      text("network.slices"),
      choice("network.slices_socket", {"pub", "push"}),
      text("network.control"),
      text("network.http"),
      text("network.http_token"),
      number("network.end_grace_s", 0, 3600),
      number("network.timeout_s", 0, 1e6),
      integer("network.most_connections", 1, 1e5),
      boolean("network.allow_insecure"),
      text("network.secret_key"),
      text("network.client_keys"),
      text("network.client_secret_key"),
      text("network.server_key"),
      integer("stream.darks", 0, 1e6),
      integer("stream.flats", 0, 1e6),
      integer("stream.frames_after", 0, 1e6),
      boolean("stream.await_begin"),
      number("stream.end_after_s", 0, 1e6),
      text("stream.kind_attribute"),
      text("stream.angle_attribute"),
      text("stream.z_attribute"),
      text("stream.monitor_attribute"),
      integer("stream.dark_code", -1e9, 1e9),
      integer("stream.flat_code", -1e9, 1e9),
      integer("stream.projection_code", -1e9, 1e9),
      choice("stream.shape_order", {"auto", "rows-first", "columns-first"}),
      text("stream.channel"),
      choice("raw.type", {"uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64", "float16",
                          "float32", "float64"}),
      choice("raw.byte_order", {"little", "big"}),
      integer("raw.header_bytes", 0, 1e12),
      integer("raw.frame_header_bytes", 0, 1e12),
      text("nexus.entry"),
      text("dicom.patient_name"),
      text("dicom.patient_id"),
      text("dicom.manufacturer"),
      number("display.history_mib", 1, 1 << 20),
      integer("display.row", 0, 16383),
      number("quality.water_hu", 0, 1e9),
      number("quality.uniformity_hu", 0, 1e9),
      number("quality.rings_hu", 0, 1e9),
      number("quality.noise_hu", 0, 1e9),
      number("quality.resolution_per_mm", 0, 1e9),
      number("quality.change_percent", 0, 1e9),
  };
  return keys;
}

const Key* find_key(std::string_view name) {
  const auto keys = known_keys();
  const auto found = std::ranges::find(keys, name, &Key::name);
  return found == keys.end() ? nullptr : &*found;
}

std::string_view nearest_key(std::string_view name) {
  const std::string wanted = plain_spelling(name.substr(0, 100));
  const auto distance = [&](const Key& key) {
    const std::string known = plain_spelling(key.name);
    // A key in the wrong section is near, and so is one whose unit was left off.
    const size_t moved = 2 * edit_distance(without_section(wanted), without_section(known)) + 1;
    return std::min({2 * edit_distance(wanted, known), moved, known.starts_with(wanted) ? size_t{3} : moved});
  };
  return std::ranges::min_element(known_keys(), {}, distance)->name;
}

std::string plain_spelling(std::string_view word) {
  std::string plain(word);
  for (char& letter : plain) {
    letter = letter == '_' || letter == ' ' ? '-' : static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  return plain;
}

}  // namespace tomoloop
