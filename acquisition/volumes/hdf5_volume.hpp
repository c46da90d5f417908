#pragma once

#include "acquisition/formats/hdf5.hpp"
#include "acquisition/volumes/volume_formats.hpp"

// Volumes as HDF5. See VolumeFormat.

namespace tomoloop {

std::unique_ptr<VolumeWriter> create_hdf5_volume(const std::string& path, const VolumeFacts& facts,
                                                 const DicomLabels& labels);
std::optional<StoredVolume> open_hdf5_volume(const std::string& path);

constexpr const char* kVolumeData = "/exchange/data";

/// Writes a virtual dataset that joins the volumes in `parts`, which lie beside it.
void join_volumes(const std::string& path, const VolumeFacts& facts, std::span<const Hdf5Writer::Source> parts);

}  // namespace tomoloop
