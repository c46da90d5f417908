#include "config/toml_writer.hpp"

#include <fmt/format.h>

#include <tuple>

#include "config/calibration.hpp"
#include "config/image_filters.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

/// Appends one section's keys to a text.
class Section {
 public:
  Section(std::string& text, std::string_view name) : text_(text), name_(name) {
    text += fmt::format("\n[{}]\n", name);
  }

  template <class T>
  Section& put(std::string_view key, const T& value, bool wanted = true) {
    if (!wanted) return *this;
    if constexpr (std::is_enum_v<T>) {
      const Key& known = *find_key(fmt::format("{}.{}", name_, key));
      text_ += fmt::format("{} = \"{}\"\n", key, known.choices[static_cast<size_t>(value)]);
    } else {
      text_ += fmt::format("{} = {}\n", key, value);
    }
    return *this;
  }

 private:
  std::string& text_;
  std::string_view name_;
};

std::string quoted_text(std::string_view text) {
  std::string safe = "\"";
  for (const unsigned char c : text)
    safe += c < 0x20 || c == '"' || c == '\\' || c == 0x7F ? fmt::format("\\u{:04X}", c)
                                                           : std::string(1, static_cast<char>(c));
  return safe + '"';
}

}  // namespace

std::string to_toml(const std::vector<ColumnRange>& ranges) {
  std::string list;
  for (const ColumnRange& range : ranges)
    list += fmt::format("{}[{}, {}]", list.empty() ? "" : ", ", range.first, range.last);
  return '[' + list + ']';
}

std::string to_toml(const Scanner& scanner) {
  const auto& [detector, geometry, trajectory, volume, correction, recon] = std::tie(
      scanner.detector, scanner.geometry, scanner.trajectory, scanner.volume, scanner.correction, scanner.recon);
  std::string text = "version = 1\n";
  Section(text, "detector")
      .put("columns", detector.columns)
      .put("rows", detector.rows)
      .put("pixel_width_mm", detector.pixel_width_mm)
      .put("pixel_height_mm", detector.pixel_height_mm)
      .put("shape", detector.shape)
      .put("axis_column", detector.axis_column)
      .put("center_row", detector.center_row)
      .put("tilt_deg", detector.tilt_deg)
      .put("signal", detector.signal)
      .put("transpose", detector.transpose)
      .put("flip_columns", detector.flip_columns)
      .put("flip_rows", detector.flip_rows);
  Section(text, "geometry")
      .put("beam", geometry.beam)
      .put("source_to_axis_mm", geometry.source_to_axis_mm, geometry.beam != Beam::parallel)
      .put("source_to_detector_mm", geometry.source_to_detector_mm, geometry.beam != Beam::parallel);
  Section(text, "trajectory")
      .put("start_deg", trajectory.start_deg)
      .put("step_deg", trajectory.step_deg)
      .put("views", trajectory.views, trajectory.views > 0)
      .put("start_z_mm", trajectory.start_z_mm)
      .put("feed_mm_per_turn", trajectory.feed_mm_per_turn)
      .put("table_tolerance_mm", trajectory.table_tolerance_mm, trajectory.helical());
  Section(text, "volume")
      .put("nx", volume.nx)
      .put("ny", volume.ny)
      .put("nz", volume.nz, volume.nz > 0)
      .put("voxel_mm", volume.voxel_mm)
      .put("slice_mm", volume.slice_mm)
      .put("first_slice_mm", volume.first_slice_mm)
      .put("first_slice_follows_table", true, trajectory.helical() && !volume.first_slice_given)
      .put("center_x_mm", volume.center_x_mm)
      .put("center_y_mm", volume.center_y_mm)
      .put("mask", volume.mask)
      .put("units", volume.units)
      .put("water_per_mm", volume.water_per_mm, volume.water_per_mm > 0)
      .put("filters", quoted_text(to_text(volume.filters)), !volume.filters.empty());
  const Rings& rings = correction.rings;
  const bool has_rings = rings.method != RingMethod::none;
  const Reshape& reshape = correction.reshape;
  const bool has_images = correction.calibration && !correction.calibration->flat.empty();
  Section(text, "correction")
      .put("calibration", quoted_text(has_images ? correction.calibration->path : ""), has_images)
      .put("beam_hardening.square", correction.hardening.square, !correction.hardening.is_none())
      .put("beam_hardening.cube", correction.hardening.cube, !correction.hardening.is_none())
      .put("beam_hardening.limit", correction.hardening.limit, !correction.hardening.is_none())
      .put("flat.level", correction.flat_level, correction.flat_level > 0)
      .put("drift.columns", to_toml(correction.air_columns), !correction.air_columns.empty())
      .put("keep_references", true, correction.keep_references)
      .put("beam_loss", correction.beam_loss)
      .put("hot_pixels.enabled", correction.hot_pixels)
      .put("hot_pixels.tolerance", correction.hot_pixel_tolerance)
      .put("rings.method", rings.method, has_rings)
      .put("rings.radius", rings.radius, has_rings)
      .put("rings.limit", rings.limit, has_rings)
      .put("rings.views", rings.views, has_rings)
      .put("filters", quoted_text(to_text(correction.filters)), !correction.filters.empty())
      .put("crop.first_column", reshape.first_column, !reshape.is_none())
      .put("crop.last_column", reshape.first_column + reshape.columns * reshape.bin_columns - 1, !reshape.is_none())
      .put("crop.first_row", reshape.first_row, !reshape.is_none())
      .put("crop.last_row", reshape.first_row + reshape.rows * reshape.bin_rows - 1, !reshape.is_none())
      .put("bin.columns", reshape.bin_columns, !reshape.is_none())
      .put("bin.rows", reshape.bin_rows, !reshape.is_none())
      .put("extend_columns", reshape.extension, !reshape.is_none());
  const bool iterative = recon.iterative();
  Section(text, "recon")
      .put("method", recon.method)
      .put("filter", recon.filter, !iterative || recon.init == Start::fbp)
      .put("projector", recon.projector, iterative)
      .put("iterations", recon.iterations, iterative)
      .put("subsets", recon.subsets, iterative)
      .put("relaxation", recon.relaxation, iterative)
      .put("init", recon.init, iterative)
      .put("weighted", recon.weighted, iterative)
      .put("nonnegative", recon.nonnegative, iterative)
      .put("penalty", recon.penalty, recon.method == Method::sps)
      .put("huber_hu", recon.huber_hu, recon.method == Method::sps)
      .put("axial_tolerance", recon.axial_tolerance)
      .put("preview", recon.preview, !recon.preview);
  return text;
}

}  // namespace tomoloop
