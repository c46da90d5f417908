#pragma once

#include <optional>

#include "acquisition/formats/samples.hpp"

namespace tomoloop {

/// Finds values in a stream's JSON header where it lies. It is no library's parser for two reasons: it runs for each
/// view, and so must not allocate; and areaDetector writes its JSON by hand, with bare `nan`, unescaped strings, and
/// 8-bit numbers as raw characters. A value that is not there is empty, and so is anything asked of it.
class JsonView {
 public:
  static constexpr size_t kMaxBytes = size_t{1} << 20;
  static constexpr int kMaxDepth = 32;

  JsonView() = default;

  /// Empty unless it is a whole object within those limits.
  explicit JsonView(Bytes object) noexcept;

  explicit operator bool() const noexcept { return !text_.empty(); }
  [[nodiscard]] bool is_list() const noexcept { return text_.starts_with('['); }
  [[nodiscard]] JsonView operator[](std::string_view key) const noexcept;
  [[nodiscard]] JsonView at(size_t index) const noexcept;

  /// A string's characters, with their escapes as they are.
  [[nodiscard]] std::string_view text() const noexcept;

  /// A number, also one in quotes.
  [[nodiscard]] std::optional<double> number() const noexcept;
  [[nodiscard]] std::optional<int64_t> integer() const noexcept;

 private:
  JsonView(std::string_view text, bool by_hand) noexcept : text_(text), by_hand_(by_hand) {}

  std::string_view text_;
  bool by_hand_ = false;
};

}  // namespace tomoloop
