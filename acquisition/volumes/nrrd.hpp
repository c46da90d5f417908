#pragma once

#include "acquisition/volumes/volume_formats.hpp"

// Volumes as NRRD. See VolumeFormat.

namespace tomoloop {

std::unique_ptr<VolumeWriter> create_nrrd(const std::string& path, const VolumeFacts& facts, const DicomLabels& labels);
std::optional<StoredVolume> open_nrrd(const std::string& path);

bool is_nrrd_file(const std::string& path);

}  // namespace tomoloop
