#include "rt/display/stored_volume.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acquisition/hdf5.hpp"
#include "acquisition/image_series.hpp"
#include "config/input_error.hpp"
#include "config/resolve.hpp"
#include "config/toml_reader.hpp"
#include "rt/volume_file.hpp"

namespace tomoloop {
namespace {

struct StoredVolume {
  std::unique_ptr<ImageFile> slices;
  Volume grid;  ///< Its `slice_mm` has a sign.
  std::string units;
  std::string report;
  bool in_mm = true;
};

Volume grid_from_keys(const Settings& settings, int64_t slices) {
  Volume grid;
  grid.voxel_mm = settings.get("volume.voxel_mm", 1.0);
  grid.slice_mm = settings.get("volume.slice_mm", grid.voxel_mm);
  grid.first_slice_mm = settings.get("volume.first_slice_mm", -grid.slice_mm * static_cast<double>(slices - 1) / 2);
  grid.center_x_mm = settings.get("volume.center_x_mm", 0.0);
  grid.center_y_mm = settings.get("volume.center_y_mm", 0.0);
  grid.units = settings.get("volume.units", grid.units);
  grid.water_per_mm = settings.get("volume.water_per_mm", 0.0);
  if (settings.get("trajectory.feed_mm_per_turn", 0.0) < 0) grid.slice_mm = -grid.slice_mm;
  return grid;
}

StoredVolume open_images(const std::string& path, const Settings& settings, std::unique_ptr<ImageFile> slices) {
  StoredVolume stored{std::move(slices), {}, "", "", settings.has("volume.voxel_mm")};
  stored.grid = grid_from_keys(settings, stored.slices->pages());
  const bool has_scanner = settings.has("detector.columns") && settings.has("trajectory.step_deg");
  if (has_scanner) {
    const Scanner scanner = resolve(settings);
    const ImageShape shape = stored.slices->shape();
    if (shape.columns != scanner.volume.nx || shape.rows != scanner.volume.ny) {
      throw InputError(fmt::format("{} has slices of {} x {} voxels, but the scanner makes {} x {}.", path,
                                   shape.columns, shape.rows, scanner.volume.nx, scanner.volume.ny));
    }
    stored.grid = scanner.volume;
    stored.grid.slice_mm *= scanner.trajectory.slice_direction();
    stored.in_mm = true;
  }
  if (has_scanner || settings.has("volume.units")) stored.units = stored.grid.unit_name();
  return stored;
}

StoredVolume open_hdf5(const std::string& path, const Settings& settings) {
  const Hdf5Reader file(path);
  if (file.has("/exchange/theta") || file.has("/exchange/data_white"))
    throw InputError(path + " holds a scan's views. Make a volume of it with tomoloop recon.");
  const std::string scanner = file.attribute(kVolumeData, "scanner");
  if (scanner.empty()) return open_images(path, settings, file.images(kVolumeData, false));
  StoredVolume stored{
      file.images(kVolumeData, false), {}, file.attribute(kVolumeData, "units"), file.attribute(kVolumeData, "report")};
  stored.grid = grid_from_keys(parse_settings(scanner, path), stored.slices->pages());
  stored.grid.first_slice_mm =
      file.number_attribute(kVolumeData, "first_slice_mm").value_or(stored.grid.first_slice_mm);
  return stored;
}

/// The fields of a stored scan event that the page shows. A file may hold anything there.
nlohmann::json report_of(const std::string& text) {
  constexpr size_t kLongest = 1 << 16;
  const auto flat = [](int depth, nlohmann::json::parse_event_t, const nlohmann::json&) { return depth < 4; };
  const nlohmann::json event = nlohmann::json::parse(text.substr(0, kLongest), flat, false);
  nlohmann::json report = {{"scan", 0U}, {"complete", true}, {"warnings", nlohmann::json::array()}};
  for (auto& [name, value] : report.items()) {
    if (event.is_object() && event.contains(name) && event[name].type() == value.type()) value = event[name];
  }
  return report;
}

}  // namespace

std::unique_ptr<Scene> open_stored_volume(const std::string& path, const Settings& settings) {
  constexpr double kHistoryMib = 2048;
  constexpr int64_t kMostSide = 32768;
  const StoredVolume stored =
      is_hdf5_file(path) ? open_hdf5(path, settings) : open_images(path, settings, open_image_series(path));
  const ImageShape shape = stored.slices->shape();
  const int64_t slices = stored.slices->pages();
  if (std::min({shape.columns, shape.rows, slices}) < 1 || std::max(shape.columns, shape.rows) > kMostSide) {
    throw InputError(fmt::format("{} has {} slices of {} x {} voxels. A volume has 1 to {} a side.", path, slices,
                                 shape.columns, shape.rows, kMostSide));
  }
  Scanner scanner;
  Volume& volume = scanner.volume = stored.grid;
  volume.nx = static_cast<int>(shape.columns);
  volume.ny = static_cast<int>(shape.rows);
  volume.nz = slices;
  volume.slice_mm = std::abs(volume.slice_mm);
  scanner.display.history_mib = settings.get("display.history_mib", kHistoryMib);
  DisplayGrid grid = plan_display(scanner);
  grid.slice_mm = std::copysign(grid.slice_mm, stored.grid.slice_mm);
  grid.capacity = static_cast<int>(grid.nz);

  auto scene = std::make_unique<Scene>(scanner, path, grid);
  scene->units = stored.units;
  if (!stored.in_mm) scene->length_unit = "px";
  const nlohmann::json report = report_of(stored.report);
  std::vector<std::byte> page(volume.slice_voxels() * kWidestPixelBytes);
  std::vector<float> slice(volume.slice_voxels());
  for (int64_t k = 0; k < slices; k += grid.slice_step) {
    stored.slices->read(k, page.data());
    with_pixels(shape.type, page.data(), [&](const auto* pixels) { std::copy_n(pixels, slice.size(), slice.begin()); });
    scene->history.add_slice(report["scan"],
                             {false, k, volume.first_slice_mm + static_cast<double>(k) * stored.grid.slice_mm}, slice);
  }
  scene->history.end_scan(report["complete"], report["complete"] ? "" : report.dump());
  return scene;
}

}  // namespace tomoloop
