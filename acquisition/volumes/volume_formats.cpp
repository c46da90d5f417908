#include "acquisition/volumes/volume_formats.hpp"

#include <array>
#include <filesystem>

#include "acquisition/formats/file_list.hpp"
#include "acquisition/formats/tiff_file.hpp"
#include "acquisition/volumes/tiff_writer.hpp"

namespace tomoloop {
namespace {

class TiffVolume final : public VolumeWriter {
 public:
  TiffVolume(const std::string& path, const VolumeFacts& facts)
      : facts_(facts), file_(path, facts.grid.nx, facts.grid.ny) {}

  void append(std::span<const float> slice, int64_t /*views_missing*/) override { file_.append(slice.data()); }

  /// ImageJ puts voxel i at (i - origin) times its size, which is positive. So its z is -z where the slices fall.
  void close(const std::string& report) override {
    const Volume& grid = facts_.grid;
    facts_.report = report;
    file_.close({grid.voxel_mm,
                 fmt::format("unit=mm\nspacing={}\nxorigin={}\nyorigin={}\nzorigin={}\nvunit={}\nloop=false\n",
                             std::abs(grid.slice_mm), -grid.x_mm(0) / grid.voxel_mm, -grid.y_mm(0) / grid.voxel_mm,
                             -grid.first_slice_mm / grid.slice_mm, grid.unit_name()),
                 to_notes(facts_)});
  }

 private:
  VolumeFacts facts_;
  TiffWriter file_;
};

void label_and_close(Hdf5Writer& file, const VolumeFacts& facts) {
  const Volume& grid = facts.grid;
  file.set_attribute(kVolumeData, "format_version", VolumeFacts::kFormatVersion);
  file.set_attribute(kVolumeData, "axes", "z:y:x");
  file.set_attribute(kVolumeData, "units", grid.unit_name());
  file.set_attribute(kVolumeData, "voxel_mm", grid.voxel_mm);
  file.set_attribute(kVolumeData, "slice_mm", grid.slice_mm);
  file.set_attribute(kVolumeData, "first_x_mm", grid.x_mm(0));
  file.set_attribute(kVolumeData, "first_y_mm", grid.y_mm(0));
  file.set_attribute(kVolumeData, "first_slice_mm", grid.first_slice_mm);
  file.set_attribute(kVolumeData, "scanner", facts.scanner);
  file.set_attribute(kVolumeData, "report", facts.report);
  file.close();
}

class Hdf5Volume final : public VolumeWriter {
 public:
  Hdf5Volume(const std::string& path, VolumeFacts facts) : facts_(std::move(facts)), file_(path) {}

  void append(std::span<const float> slice, int64_t /*views_missing*/) override {
    file_.append(kVolumeData, {facts_.grid.nx, facts_.grid.ny, PixelType::f32}, slice.data());
  }

  void close(const std::string& report) override {
    facts_.report = report;
    label_and_close(file_, facts_);
  }

 private:
  VolumeFacts facts_;
  Hdf5Writer file_;
};

std::optional<StoredVolume> open_hdf5_volume(const std::string& path) {
  const Hdf5Reader file(path);
  const std::string scanner = file.attribute(kVolumeData, "scanner");
  if (scanner.empty()) return std::nullopt;
  VolumeFacts facts =
      from_scanner_file(scanner, file.number_attribute(kVolumeData, "format_version").value_or(0), path);
  facts.grid.first_slice_mm = file.number_attribute(kVolumeData, "first_slice_mm").value_or(facts.grid.first_slice_mm);
  facts.report = file.attribute(kVolumeData, "report");
  return StoredVolume{FileFormat::hdf5, file.images(kVolumeData, false), facts};
}

std::optional<StoredVolume> open_any_volume(const std::string& path) {
  std::error_code error;
  if (std::filesystem::is_directory(path, error)) return open_dicom(path);
  if (is_hdf5_file(path)) return open_hdf5_volume(path);
  const std::string info = read_imagej_info(path);
  if (info.find("\n# tomoloop ") == std::string::npos) return open_nrrd(path);
  return StoredVolume{FileFormat::tiff, open_tiff(path), from_notes(info, path)};
}

}  // namespace

std::optional<FileFormat> format_of(const std::string& path) {
  const std::string extension = extension_of(path);
  if (extension == ".tif" || extension == ".tiff") return FileFormat::tiff;
  if (extension == ".h5" || extension == ".hdf5") return FileFormat::hdf5;
  if (extension == ".nrrd") return FileFormat::nrrd;
  return extension == ".dcm" ? std::optional(FileFormat::dicom) : std::nullopt;
}

std::string_view describe(FileFormat format) {
  return std::array{"TIFF", "HDF5", "NRRD", "DICOM"}[static_cast<size_t>(format)];
}

std::unique_ptr<VolumeWriter> create_volume(FileFormat format, const std::string& path, const VolumeFacts& facts,
                                            const DicomLabels& labels) {
  switch (format) {
    case FileFormat::tiff: return std::make_unique<TiffVolume>(path, facts);
    case FileFormat::hdf5: return std::make_unique<Hdf5Volume>(path, facts);
    case FileFormat::nrrd: return create_nrrd(path, facts);
    case FileFormat::dicom: break;
  }
  return create_dicom(path, facts, labels);
}

void join_volumes(const std::string& path, const VolumeFacts& facts, std::span<const Hdf5Writer::Source> parts) {
  Hdf5Writer file(path);
  file.join(kVolumeData, {facts.grid.nx, facts.grid.ny, PixelType::f32}, parts);
  label_and_close(file, facts);
}

std::optional<StoredVolume> open_volume(const std::string& path) {
  std::optional<StoredVolume> stored = open_any_volume(path);
  if (!stored) return std::nullopt;
  const ImageShape shape = stored->slices->shape();
  stored->facts.grid.nx = static_cast<int>(std::min<int64_t>(shape.columns, INT32_MAX));
  stored->facts.grid.ny = static_cast<int>(std::min<int64_t>(shape.rows, INT32_MAX));
  stored->facts.grid.nz = stored->slices->pages();
  return stored;
}

}  // namespace tomoloop
