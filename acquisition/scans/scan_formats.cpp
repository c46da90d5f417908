#include "acquisition/scans/scan_formats.hpp"

#include <algorithm>

#include "acquisition/formats/file_list.hpp"
#include "acquisition/formats/image_series.hpp"
#include "acquisition/scans/dxchange.hpp"
#include "acquisition/scans/file_scan.hpp"
#include "acquisition/scans/image_scan.hpp"
#include "acquisition/scans/nxtomo.hpp"
#include "acquisition/scans/received_scan.hpp"
#include "acquisition/scans/vendor_scan.hpp"
#include "acquisition/volumes/tiff_writer.hpp"
#include "config/input_error.hpp"

namespace tomoloop {
namespace {

bool is_nxtomo(const std::string& path) {
  if (!is_hdf5_file(path)) return false;
  const Hdf5Reader file(path);
  return !file.has("/exchange/data") && !nexus_entries(file).empty();
}

bool is_anything(const std::string& /*path*/) { return true; }

/// The scan in `files`, with the darks and flats that `paths` names in place of its own.
std::unique_ptr<StoredScan> with_references(ScanFiles files, const ScanPaths& paths, const Settings& settings) {
  const RawLayout raw = raw_layout(settings);
  if (!paths.darks.empty()) {
    files.darks = open_image_series(paths.darks, raw);
    files.views_before_dark.clear();
  }
  if (!paths.flats.empty()) {
    files.flats = open_image_series(paths.flats, raw);
    files.flat_monitor.clear();
    files.views_before_flat.clear();
  }
  for (std::unique_ptr<ImageFile>* references : {&files.darks, &files.flats}) {
    if (files.is_sinogram && *references) *references = as_lines(std::move(*references));
  }
  return make_file_scan(paths.input, std::move(files), settings);
}

std::unique_ptr<StoredScan> open_recorded_scan(const ScanPaths& paths, const Settings& /*settings*/) {
  return read_first_scan(paths.input);
}

std::unique_ptr<StoredScan> open_nxtomo_scan(const ScanPaths& paths, const Settings& settings) {
  return with_references(open_nxtomo(Hdf5Reader(paths.input), settings), paths, settings);
}

std::unique_ptr<StoredScan> open_dxchange_scan(const ScanPaths& paths, const Settings& settings) {
  return with_references(open_dxchange(Hdf5Reader(paths.input), settings), paths, settings);
}

std::unique_ptr<StoredScan> open_image_scan(const ScanPaths& paths, const Settings& settings) {
  return with_references(open_images(paths, settings), paths, settings);
}

template <Vendor kVendor>
constexpr ScanFormat vendor_format(std::string_view name) {
  return {name, [](const std::string& path) { return vendor_of(path) == kVendor; },
          [](const ScanPaths& paths, const Settings& settings) {
            return with_references(open_vendor_scan(paths.input, kVendor), paths, settings);
          }};
}

void write_tiff(const std::string& path, StoredScan& scan, FrameKind kind, const std::function<void()>& on_frame) {
  const InputFacts facts = scan.facts();
  std::vector<float> values(static_cast<size_t>(facts.sent_columns) * facts.sent_rows);
  std::vector<std::byte> pixels(values.size() * kWidestPixelBytes);
  TiffWriter file(path, facts.sent_columns, facts.sent_rows);
  for (int64_t index = 0; index < scan.count(kind); ++index) {
    const Frame frame = scan.read(kind, index, pixels.data());
    with_pixels(frame.type, frame.pixels,
                [&](const auto* counts) { std::copy_n(counts, values.size(), values.begin()); });
    file.append(values.data());
    on_frame();
  }
  file.close();
}

void write_tiff_views(const std::string& path, StoredScan& scan, const std::function<void()>& on_view) {
  write_tiff(path, scan, FrameKind::projection, on_view);
}

void write_tiff_references(const std::string& path, StoredScan& scan, FrameKind kind) {
  write_tiff(path, scan, kind, [] {});
}

constexpr std::array kScanFormats = {
    ScanFormat{"recording", is_recording, open_recorded_scan},
    ScanFormat{"NXtomo", is_nxtomo, open_nxtomo_scan},
    ScanFormat{"DXchange", is_hdf5_file, open_dxchange_scan, {".h5", ".hdf5"}, write_dxchange},
    vendor_format<Vendor::nikon>("Nikon"),
    vendor_format<Vendor::skyscan>("SkyScan"),
    vendor_format<Vendor::phoenix>("phoenix"),
    ScanFormat{"images", is_anything, open_image_scan, {".tif", ".tiff"}, write_tiff_views, write_tiff_references},
};

}  // namespace

const ScanFormat& detect_scan_format(const std::string& path) {
  return *std::ranges::find_if(kScanFormats, [&](const ScanFormat& format) { return format.detects(path); });
}

std::unique_ptr<StoredScan> open_scan(const ScanPaths& paths, const Settings& settings) {
  return detect_scan_format(paths.input).open(paths, settings);
}

const ScanFormat& scan_format_for(const std::string& path) {
  std::string usual;
  for (const ScanFormat& format : kScanFormats) {
    if (format.write == nullptr) continue;
    if (has_extension(path, format.extensions)) return format;
    if (!usual.empty()) usual.insert(0, " or ");
    usual.insert(0, format.extensions.front());
  }
  throw InputError(path + ": a scan's name ends in " + usual + '.');
}

}  // namespace tomoloop
