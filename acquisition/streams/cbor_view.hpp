#pragma once

#include <optional>

#include "acquisition/formats/samples.hpp"

namespace tomoloop {

/// Finds values in a CBOR item where it lies, with libcbor's streaming decoder, which does not allocate. A value that
/// is not there is empty, and so is anything asked of it. Tags are looked through, but for `tag`.
class CborView {
 public:
  static constexpr int kMaxDepth = 32;

  CborView() = default;

  /// Empty unless the bytes begin with a whole item within that depth.
  explicit CborView(Bytes bytes) noexcept;

  explicit operator bool() const noexcept { return !item_.empty(); }
  [[nodiscard]] CborView operator[](std::string_view key) const noexcept;

  /// Item `index` of a list, or value `index` of a map.
  [[nodiscard]] CborView at(size_t index) const noexcept;

  /// The outermost tag, or 0.
  [[nodiscard]] uint64_t tag() const noexcept;

  /// The item that the outermost tag holds.
  [[nodiscard]] CborView tagged() const noexcept;

  [[nodiscard]] std::string_view text() const noexcept;
  [[nodiscard]] Bytes bytes() const noexcept;
  [[nodiscard]] std::optional<double> number() const noexcept;
  [[nodiscard]] std::optional<int64_t> integer() const noexcept;

 private:
  template <class Found>
  CborView find(Found found) const noexcept;

  Bytes item_;
};

}  // namespace tomoloop
