#pragma once

#include "acquisition/volumes/volume_formats.hpp"

// Volumes as multi-page TIFF, calibrated for ImageJ. See VolumeFormat.

namespace tomoloop {

std::unique_ptr<VolumeWriter> create_tiff_volume(const std::string& path, const VolumeFacts& facts,
                                                 const DicomLabels& labels);
std::optional<StoredVolume> open_tiff_volume(const std::string& path);

/// Whether the file is a TIFF with our notes in its ImageJ info.
bool is_tiff_volume(const std::string& path);

}  // namespace tomoloop
