#pragma once

#include "config/frame.hpp"
#include "config/resolve.hpp"

namespace tomoloop {

/// A whole scan whose frames can be had in any order: files, or the simulator.
class StoredScan {
 public:
  virtual ~StoredScan() = default;

  [[nodiscard]] virtual InputFacts facts() const = 0;
  [[nodiscard]] virtual int64_t count(FrameKind kind) const = 0;

  /// Puts one frame into `pixels`, which has room for the widest. Throws InputError.
  virtual Frame read(FrameKind kind, int64_t index, std::byte* pixels) = 0;
};

}  // namespace tomoloop
