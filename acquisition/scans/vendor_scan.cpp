#include "acquisition/scans/vendor_scan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "acquisition/formats/file_list.hpp"
#include "acquisition/formats/image_series.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"
#include "config/quantile.hpp"
#include "config/text_file.hpp"

namespace tomoloop {
namespace {

using NumberedImages = std::map<int64_t, std::string>;

/// The folders in which the images may be: that which the file names, the file's own, and the one above, as a log is
/// copied to the folder of the slices.
std::vector<std::filesystem::path> image_folders(const std::filesystem::path& file, std::string named) {
  const std::filesystem::path own = file.has_parent_path() ? file.parent_path() : ".";
  std::ranges::replace(named, '\\', '/');
  named.resize(named.find_last_not_of('/') + 1);
  if (named.empty()) return {own, own / ".."};
  return {own / named, own / std::filesystem::path(named).filename(), own, own / ".."};
}

/// The images whose names are `start` and a number, as series of one spelling; the longest of those. Without a start, a
/// name's last digits are its number.
NumberedImages longest_series(const std::filesystem::path& folder, const std::string& start) {
  constexpr std::array<std::string_view, 3> kExtensions = {".tif", ".tiff", ".png"};
  constexpr std::string_view kDigits = "0123456789";
  std::map<std::string, NumberedImages> all;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end; entry.increment(error)) {
    const std::string path = entry->path().string();
    const std::string name = plain_spelling(entry->path().stem().string());
    if (!has_extension(path, kExtensions) || !name.starts_with(start) || name.starts_with('.')) continue;
    const size_t first = std::max(name.find_last_not_of(kDigits) + 1, start.size());
    const bool has_separator =
        first == start.size() + 1 && std::ispunct(static_cast<unsigned char>(name[start.size()])) != 0;
    if (first == name.size() || name.size() - first > 15 || (!start.empty() && first > start.size() && !has_separator))
      continue;
    all[name.substr(0, first) + extension_of(path)][std::stoll(name.substr(first))] = path;
  }
  const auto longest = std::ranges::max_element(all, {}, [](const auto& series) { return series.second.size(); });
  return longest != all.end() ? longest->second : NumberedImages();
}

NumberedImages find_images(const std::string& path, const VendorHeader& header, std::vector<std::string>& warnings) {
  const std::vector<std::filesystem::path> folders = image_folders(path, header.image_folder);
  const std::string stem = std::filesystem::path(path).stem().string();
  for (const std::string& start : {header.image_name, stem}) {
    for (const std::filesystem::path& folder : folders) {
      NumberedImages images = start.empty() ? NumberedImages() : longest_series(folder, plain_spelling(start));
      if (images.size() > 1) return images;
    }
  }
  for (const std::filesystem::path& folder : std::span(folders).first(folders.size() - 1)) {
    NumberedImages images = longest_series(folder, "");
    if (std::ssize(images) < header.views || std::ssize(images) > header.views + 1) continue;
    warnings.push_back(
        fmt::format("No images have the name that {} gives. Those from {} on are taken, as they are as many.", path,
                    images.begin()->second));
    return images;
  }
  const std::string& name = header.image_name.empty() ? stem : header.image_name;
  throw InputError(
      fmt::format("{}: its {} images are not beside it. They are TIFF or PNG files named \"{}\" and a number. "
                  "Of a scan in several parts, give one part's file.",
                  path, header.views, name));
}

/// The angles in a file beside the header, if they are not its even steps in either direction; else nothing.
std::vector<double> listed_angles(const std::string& path, const VendorHeader& header) {
  const std::filesystem::path file(path);
  for (const std::string_view ending : header.angle_files) {
    for (const std::string& stem : {file.stem().string(), std::string()}) {
      std::error_code error;
      const std::filesystem::path table = file.parent_path() / (stem + std::string(ending));
      if (std::filesystem::file_size(table, error) > 1 << 20 || error) continue;
      std::vector<double> angles_deg = read_angle_table(read_text_file(table));
      if (std::ssize(angles_deg) < header.views) continue;
      angles_deg.resize(header.views);
      const auto is_uneven = [&](double from, double to) {
        return std::abs(std::abs(std::remainder(to - from, 360)) - std::abs(header.step_deg)) >
               std::abs(header.step_deg) / 2;
      };
      if (std::ranges::adjacent_find(angles_deg, is_uneven) != angles_deg.end()) return angles_deg;
    }
  }
  return {};
}

/// The level at a view's sides if they are about its brightest, and else its brightest.
double open_beam_of(ImageFile& views) {
  const ImageShape shape = views.shape();
  std::vector<std::byte> pixels(shape.columns * shape.rows * kWidestPixelBytes);
  views.read(0, pixels.data());
  std::vector<float> all;
  std::vector<float> sides;
  with_pixels(shape.type, pixels.data(), [&](const auto* counts) {
    for (int64_t n = 0; n < shape.columns * shape.rows; ++n) {
      const auto count = static_cast<float>(counts[n]);
      if (!std::isfinite(count)) continue;
      all.push_back(count);
      if (32 * std::min(n % shape.columns, shape.columns - 1 - n % shape.columns) < shape.columns)
        sides.push_back(count);
    }
  });
  if (sides.empty()) return 1;
  const double brightest = quantile(std::span(all), 0.99);
  const double level = quantile(std::span(sides), 0.5);
  return std::max(level > 0.85 * brightest ? level : brightest, 1e-3);
}

/// Images may have been binned since the file was written.
double binning_of(const std::string& path, const VendorHeader& header, const ImageShape& shape,
                  std::vector<std::string>& warnings) {
  if (header.columns == 0 || header.rows == 0 || (header.columns == shape.columns && header.rows == shape.rows))
    return 1;
  const int64_t factor = header.columns / shape.columns;
  const std::string sizes = fmt::format("{} says {} x {} pixels, and its images have {} x {}.", path, header.columns,
                                        header.rows, shape.columns, shape.rows);
  if (factor < 2 || header.columns / factor != shape.columns || header.rows / factor != shape.rows)
    throw InputError(sizes);
  warnings.push_back(fmt::format("{} They are taken as binned by {}.", sizes, factor));
  return static_cast<double>(factor);
}

void give_keys(const std::string& path, const VendorHeader& header, ScanFiles& scan) {
  constexpr double kLeastLeanDeg = 1;
  const ImageShape shape = scan.projections->shape();
  const auto give = [&](std::string_view key, SettingValue value) {
    scan.facts.vendor_keys.set(key, std::move(value), path);
  };
  if (std::max(shape.columns, shape.rows) > 16384)
    throw InputError(path + ": its images have over 16384 columns or rows.");
  const double binning = binning_of(path, header, shape, scan.facts.warnings);
  if (header.source_to_axis_mm > 0) {
    give("geometry.beam", std::string("cone"));
    give("geometry.source_to_axis_mm", header.source_to_axis_mm);
    give("geometry.source_to_detector_mm", header.source_to_detector_mm);
  }
  give("detector.pixel_width_mm", header.pixel_width_mm * binning);
  give("detector.pixel_height_mm", header.pixel_height_mm * binning);
  const auto place = [&](double offset, int64_t count) {
    const double middle = static_cast<double>(count - 1) / 2;
    return std::abs(offset / binning) < middle ? middle + offset / binning : middle;
  };
  give(Settings::kAxisKey, place(header.axis_offset, shape.columns));
  give("detector.center_row", place(header.row_offset, shape.rows));
  if (scan.angles_deg.empty()) {
    give("trajectory.start_deg", header.start_deg);
    give("trajectory.step_deg", header.step_deg);
  }
  if (std::abs(header.lean_deg) >= kLeastLeanDeg) give("geometry.laminography_deg", header.lean_deg);
  const double seen = open_beam_of(*scan.projections);
  const bool is_credible = header.white_level > seen / 2 && header.white_level < 16 * seen;
  give("correction.flat.level", is_credible ? header.white_level : seen);
  if (!is_credible) {
    scan.facts.warnings.push_back(
        fmt::format("{} gives no level of the open beam that fits the images. Unless there are flats, it is taken as "
                    "{:.6g}, from the first view.",
                    path, seen));
  }
}

}  // namespace

ScanFiles open_vendor_scan(const std::string& path, Vendor vendor) {
  const VendorHeader header = read_vendor_header(IniFile(path, read_text_file(path)), vendor);
  ScanFiles scan;
  scan.facts.has_unsure_signs = true;
  const NumberedImages images = find_images(path, header, scan.facts.warnings);
  // A series may begin with any number if it is whole. What follows the last view closes the turn, or is no view.
  const bool is_whole = std::ssize(images) >= header.views || images.begin()->first >= header.views;
  const int64_t first =
      is_whole ? images.begin()->first : std::min<int64_t>(images.begin()->first, header.first_number);
  const std::vector<double> listed = listed_angles(path, header);
  std::vector<std::string> names;
  for (const auto& [number, name] : images) {
    const int64_t view = number - first;
    if (view >= header.views) break;
    names.push_back(name);
    scan.angles_deg.push_back(listed.empty() ? header.start_deg + static_cast<double>(view) * header.step_deg
                                             : listed[view]);
  }
  if (std::ssize(names) < header.views) {
    scan.facts.warnings.push_back(fmt::format("{} of the {} images of {} are absent. The others keep their angles.",
                                              header.views - std::ssize(names), header.views, path));
  } else if (listed.empty()) {
    scan.angles_deg.clear();
  }
  const auto count = std::ssize(names);
  scan.projections = open_image_series(std::move(names), {});
  if (scan.projections->pages() != count) throw InputError(path + ": each of its images has to be a single page.");
  give_keys(path, header, scan);
  return scan;
}

}  // namespace tomoloop
