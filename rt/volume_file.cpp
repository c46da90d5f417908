#include "rt/volume_file.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <filesystem>

#include "acquisition/file_list.hpp"
#include "config/input_error.hpp"
#include "config/toml_writer.hpp"
#include "rt/json_lines.hpp"

namespace tomoloop {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kScanField = "{scan}";
constexpr double kFormatVersion = 1;

std::string with_scan(std::string pattern, uint32_t scan) {
  for (size_t at = 0; (at = pattern.find(kScanField)) != std::string::npos;)
    pattern.replace(at, kScanField.size(), std::to_string(scan));
  return pattern;
}

std::string unused_name(const fs::path& path) {
  fs::path name = path;
  for (int n = 2; exists(name); ++n)
    name.replace_filename(fmt::format("{}-{}{}", path.stem().string(), n, path.extension().string()));
  return name;
}

}  // namespace

FileFormat check_output_path(const std::string& path) {
  const std::string extension = extension_of(path);
  const bool tiff = extension == ".tif" || extension == ".tiff";
  if (!tiff && extension != ".h5" && extension != ".hdf5")
    throw InputError(path + ": an output's name ends in .tif or .h5.");
  std::error_code error;
  if (fs::is_directory(path, error)) throw InputError(path + ": that is a folder. Name a file.");
  // A folder that is named after the scan is made when the scan comes.
  fs::path folder = fs::path(path.substr(0, path.find(kScanField))).parent_path();
  if (folder.empty()) folder = ".";
  if (!fs::is_directory(folder, error))
    throw InputError(fmt::format("{}: there is no folder {}.", path, folder.string()));
  if (access(folder.c_str(), W_OK) != 0)
    throw InputError(fmt::format("{}: the folder {} cannot be written to.", path, folder.string()));
  return tiff ? FileFormat::tiff : FileFormat::hdf5;
}

std::string partial_name(const std::string& path) { return path + ".partial"; }

VolumeFile::VolumeFile(std::string pattern, const Scanner& scanner)
    : pattern_(std::move(pattern)), scanner_(scanner), format_(check_output_path(pattern_)) {}

template <class Step>
void VolumeFile::attempt(Step step) {
  if (!error_.empty()) return;
  try {
    step();
  } catch (const std::exception& error) {
    error_ = error.what();
    has_failed_ = true;
    tiff_.reset();
    hdf5_.reset();
  }
}

void VolumeFile::add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) {
  attempt([&] {
    if (info.index == 0) {
      open(scan);
      first_slice_mm_ = info.z_mm;
    }
    if (tiff_) tiff_->append(pixels.data());
    if (hdf5_) hdf5_->append(kVolumeData, {scanner_.volume.nx, scanner_.volume.ny, PixelType::f32}, pixels.data());
  });
}

void VolumeFile::end_scan(ScanReport& report) {
  if (report.slices == 0) return;
  attempt([&] {
    close(report);
    report.file = path_;
  });
  if (!report.error.empty() && !error_.empty()) report.error += ' ';
  report.error += std::exchange(error_, {});
}

void VolumeFile::open(uint32_t scan) {
  path_ = with_scan(pattern_, scan);
  if (files_++ > 0 || path_ != pattern_) path_ = unused_name(path_);
  fs::create_directories(fs::absolute(path_).parent_path());
  if (format_ == FileFormat::tiff) {
    tiff_.emplace(partial_name(path_), scanner_.volume.nx, scanner_.volume.ny, planned_slices(scanner_));
  } else {
    hdf5_.emplace(partial_name(path_));
  }
}

void VolumeFile::close(const ScanReport& report) {
  if (hdf5_) {
    hdf5_->set_attribute(kVolumeData, "format_version", kFormatVersion);
    hdf5_->set_attribute(kVolumeData, "axes", "z:y:x");
    hdf5_->set_attribute(kVolumeData, "units", scanner_.volume.unit_name());
    hdf5_->set_attribute(kVolumeData, "voxel_mm", scanner_.volume.voxel_mm);
    hdf5_->set_attribute(kVolumeData, "slice_mm", scanner_.trajectory.slice_direction() * scanner_.volume.slice_mm);
    hdf5_->set_attribute(kVolumeData, "first_slice_mm", first_slice_mm_);
    hdf5_->set_attribute(kVolumeData, "scanner", to_toml(scanner_));
    hdf5_->set_attribute(kVolumeData, "report", scan_event(report));
    hdf5_->close();
  }
  tiff_.reset();
  hdf5_.reset();
  fs::rename(partial_name(path_), path_);
}

}  // namespace tomoloop
