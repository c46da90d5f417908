#pragma once

#include <string>
#include <string_view>

namespace tomoloop {

std::string in_binary_units(size_t bytes);

/// Adds up what is taken from a limited memory, and refuses what would not fit.
class MemoryBudget {
 public:
  /// `name` tells whose memory it is.
  MemoryBudget(std::string name, size_t available_bytes) : name_(std::move(name)), available_(available_bytes) {}

  /// Throws InputError with the sizes, and the purpose of the largest part.
  void take(size_t bytes, std::string_view purpose);
  [[nodiscard]] size_t taken() const noexcept { return taken_; }

 private:
  std::string name_;
  size_t available_;
  size_t taken_ = 0;
  size_t largest_ = 0;
  std::string largest_purpose_;
};

}  // namespace tomoloop
