#pragma once

#include <optional>
#include <span>

#include "acquisition/formats/hdf5.hpp"
#include "acquisition/volumes/volume_facts.hpp"

// The formats in which volumes are stored. docs/files.md describes them.

namespace tomoloop {

constexpr const char* kVolumeData = "/exchange/data";

enum class FileFormat { tiff, hdf5, nrrd, dicom };

/// By the name's extension.
std::optional<FileFormat> format_of(const std::string& path);
std::string_view describe(FileFormat format);

/// Throws std::runtime_error. Until `close` has returned, what it has written is of no use.
class VolumeWriter {
 public:
  virtual ~VolumeWriter() = default;

  virtual void append(std::span<const float> slice, int64_t views_missing) = 0;
  virtual void close(const std::string& report) = 0;
};

std::unique_ptr<VolumeWriter> create_volume(FileFormat format, const std::string& path, const VolumeFacts& facts,
                                            const DicomLabels& labels);

/// Writes an HDF5 volume that stands for those beside it, one after the other.
void join_volumes(const std::string& path, const VolumeFacts& facts, std::span<const Hdf5Writer::Source> parts);

struct StoredVolume {
  FileFormat format;
  std::unique_ptr<ImageFile> slices;
  VolumeFacts facts;
};

/// Nothing, if it is no volume that this program has written. Throws InputError.
std::optional<StoredVolume> open_volume(const std::string& path);

// For `create_volume` and `open_volume`.
std::unique_ptr<VolumeWriter> create_nrrd(const std::string& path, const VolumeFacts& facts);
std::unique_ptr<VolumeWriter> create_dicom(const std::string& folder, const VolumeFacts& facts,
                                           const DicomLabels& labels);
std::optional<StoredVolume> open_nrrd(const std::string& path);
std::optional<StoredVolume> open_dicom(const std::string& folder);

/// Whether a folder holds nothing but files named as a DICOM series' of ours are.
bool holds_only_a_series(const std::string& folder);

}  // namespace tomoloop
