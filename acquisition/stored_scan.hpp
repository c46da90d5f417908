#pragma once

#include <span>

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

  /// As `read`, for a view of which only `rows` are needed.
  virtual Frame read_view_rows(int64_t view, RowRange /*rows*/, std::byte* pixels) {
    return read(FrameKind::projection, view, pixels);
  }

  /// How many views came before a dark or flat.
  [[nodiscard]] virtual int64_t views_before(FrameKind /*kind*/, int64_t /*index*/) const { return 0; }

  /// Each view's table position, if the scan lists them.
  [[nodiscard]] virtual std::span<const double> table_mm() const { return {}; }
};

}  // namespace tomoloop
