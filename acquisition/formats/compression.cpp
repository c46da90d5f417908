#include "acquisition/formats/compression.hpp"

#include <lz4.h>

#include <algorithm>
#include <climits>

namespace tomoloop {
namespace {

/// Takes a big-endian number off the front of `packed`. Returns 0 if `packed` is too short.
uint64_t take_big_endian(Bytes& packed, size_t size) {
  uint64_t number = 0;
  if (packed.size() < size) return 0;
  for (const std::byte byte : packed.first(size)) number = number << 8 | std::to_integer<uint64_t>(byte);
  packed = packed.subspan(size);
  return number;
}

/// Takes one block off the front of `packed`. Returns nothing if the block is cut short.
Bytes take_block(Bytes& packed) {
  const uint64_t size = take_big_endian(packed, 4);
  if (size > packed.size()) return {};
  const Bytes block = packed.first(size);
  packed = packed.subspan(size);
  return block;
}

/// Mirrors 8 x 8 bits in their diagonal, by exchanging blocks of 1, 2 and 4 bits a side.
uint64_t transpose_bits(uint64_t bits) {
  const auto exchange = [&](int distance, uint64_t mask) {
    const uint64_t different = (bits ^ bits >> distance) & mask;
    bits ^= different | different << distance;
  };
  exchange(7, 0x00AA00AA00AA00AA);
  exchange(14, 0x0000CCCC0000CCCC);
  exchange(28, 0x00000000F0F0F0F0);
  return bits;
}

/// Plane 8 b + k holds bit k of byte b of every element.
void unshuffle(Bytes planes, size_t element_bytes, std::byte* plain) {
  const size_t plane_bytes = planes.size() / (8 * element_bytes);
  for (size_t byte = 0; byte < element_bytes; ++byte) {
    const std::byte* first_plane = &planes[8 * byte * plane_bytes];
    for (size_t eight = 0; eight < plane_bytes; ++eight) {
      uint64_t bits = 0;
#pragma GCC unroll 8
      for (size_t k = 0; k < 8; ++k) bits |= std::to_integer<uint64_t>(first_plane[k * plane_bytes + eight]) << 8 * k;
      bits = transpose_bits(bits);
#pragma GCC unroll 8
      for (size_t n = 0; n < 8; ++n)
        plain[(8 * eight + n) * element_bytes + byte] = static_cast<std::byte>(bits >> 8 * n);
    }
  }
}

}  // namespace

bool unpack_lz4_block(Bytes packed, std::span<std::byte> plain) noexcept {
  if (packed.empty() || packed.size() > INT_MAX || plain.size() > INT_MAX) return false;
  return LZ4_decompress_safe(reinterpret_cast<const char*>(packed.data()), reinterpret_cast<char*>(plain.data()),
                             static_cast<int>(packed.size()), static_cast<int>(plain.size())) == std::ssize(plain);
}

uint64_t framed_size(Bytes packed) noexcept { return take_big_endian(packed, 8); }

bool unpack_framed_lz4(Bytes packed, std::span<std::byte> plain) noexcept {
  if (take_big_endian(packed, 8) != plain.size()) return false;
  const size_t block_bytes = take_big_endian(packed, 4);
  while (!plain.empty() && block_bytes > 0) {
    const std::span to = plain.first(std::min(block_bytes, plain.size()));
    // stored as it is, since compression would have enlarged it
    if (const Bytes block = take_block(packed); block.size() == to.size()) {
      std::ranges::copy(block, to.begin());
    } else if (!unpack_lz4_block(block, to)) {
      return false;
    }
    plain = plain.subspan(to.size());
  }
  return plain.empty();
}

bool unpack_bitshuffled_lz4(Bytes packed, size_t element_bytes, std::span<std::byte> plain,
                            std::span<std::byte> scratch) noexcept {
  if (take_big_endian(packed, 8) != plain.size()) return false;
  const size_t block_bytes = take_big_endian(packed, 4);
  const size_t eight = 8 * element_bytes;
  if (element_bytes == 0 || element_bytes > 8 || block_bytes == 0 || block_bytes % eight != 0) return false;
  while (plain.size() >= eight) {
    const std::span planes = scratch.first(std::min(block_bytes, plain.size() / eight * eight));
    if (!unpack_lz4_block(take_block(packed), planes)) return false;
    unshuffle(planes, element_bytes, plain.data());
    plain = plain.subspan(planes.size());
  }
  if (packed.size() < plain.size()) return false;
  std::ranges::copy(packed.first(plain.size()), plain.begin());
  return true;
}

}  // namespace tomoloop
