#pragma once

#include <array>
#include <charconv>
#include <optional>
#include <string_view>

namespace tomoloop {

/// The number that all of `text` spells. Unlike strtod, it does not heed the locale of a program that links us.
template <class Number = double>
std::optional<Number> parse_number(std::string_view text) noexcept {
  if (text.starts_with('+')) text.remove_prefix(1);
  Number number = 0;
  const auto [end, fault] = std::from_chars(text.data(), text.data() + text.size(), number);
  return fault == std::errc() && end == text.data() + text.size() ? std::optional(number) : std::nullopt;
}

/// Rounded to so many significant decimal digits, up to 17.
inline double to_digits(int digits, double value) noexcept {
  std::array<char, 32> text = {};
  const char* end = std::to_chars(text.begin(), text.end(), value, std::chars_format::general, digits).ptr;
  return parse_number({text.data(), end}).value_or(value);
}

}  // namespace tomoloop
