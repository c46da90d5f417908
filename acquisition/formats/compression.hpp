#pragma once

#include "acquisition/formats/samples.hpp"

// LZ4 as detectors and HDF5 filters wrap it. Each returns whether `packed` was sound and filled `plain` exactly.
// None allocates.

namespace tomoloop {

/// One bare LZ4 block.
bool unpack_lz4_block(Bytes packed, std::span<std::byte> plain) noexcept;

/// The unpacked size of framed data, or 0 if the header is missing. The header has that size (8 bytes) and the size of
/// a block (4). Each block starts with its packed size (4). All are big-endian.
uint64_t framed_size(Bytes packed) noexcept;

bool unpack_framed_lz4(Bytes packed, std::span<std::byte> plain) noexcept;

/// Unpacks framed data whose blocks had their bits sorted into planes before compression. `scratch` is as large as
/// `plain`.
bool unpack_bitshuffled_lz4(Bytes packed, size_t element_bytes, std::span<std::byte> plain,
                            std::span<std::byte> scratch) noexcept;

}  // namespace tomoloop
