#pragma once

#include "acquisition/volumes/volume_formats.hpp"

// Volumes as a folder with a DICOM CT series. See VolumeFormat.

namespace tomoloop {

std::unique_ptr<VolumeWriter> create_dicom(const std::string& folder, const VolumeFacts& facts,
                                           const DicomLabels& labels);
std::optional<StoredVolume> open_dicom(const std::string& folder);

/// Whether a folder holds nothing but files named as those of our DICOM series are.
bool holds_only_a_series(const std::string& folder);

}  // namespace tomoloop
