#pragma once

#include "acquisition/streams/decoder.hpp"
#include "acquisition/streams/json_view.hpp"

namespace tomoloop {

enum class Codec { none, lz4_block, framed_lz4, bitshuffled_lz4 };

/// A frame as a message has it.
struct PackedFrame {
  int64_t rows = 0;
  int64_t columns = 0;
  const Sample* sample = nullptr;
  bool big_endian = false;
  Codec codec = Codec::none;
  size_t shuffled_bytes = 0;  ///< The element's size for bitshuffle.
  Bytes bytes = {};

  /// Sets the shape from a list of up to three sides. A third side has to be 1.
  void set_shape(const JsonView& shape, bool columns_first) noexcept;
};

/// Turns packed frames into the detector's pixels, in memory of its own where they cannot be used as they are.
class Unpacker {
 public:
  explicit Unpacker(const Detector& detector);

  /// Sets the message's type and pixels.
  Rejection unpack(const PackedFrame& frame, StreamMessage& message) noexcept;

 private:
  int64_t rows_;
  int64_t columns_;
  std::vector<std::byte> plain_;
  std::vector<std::byte> converted_;
};

}  // namespace tomoloop
