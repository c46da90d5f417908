#pragma once

#include <span>

namespace tomoloop {

/// Lets HDF5 read what detectors and h5py compress with LZ4, bitshuffle and LZF. Returns whether `filter` can be had,
/// from here, from HDF5 itself or from a plug-in.
bool provide_hdf5_filter(int filter, std::span<const unsigned> parameters);

}  // namespace tomoloop
