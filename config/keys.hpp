#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace tomoloop {

enum class KeyType { integer, number, boolean, choice, text, column_ranges };

/// One key of the scanner file, and the values that it takes.
struct Key {
  std::string_view name;
  KeyType type = KeyType::text;
  double minimum = 0;
  double maximum = 0;
  std::vector<std::string_view> choices = {};
};

std::span<const Key> known_keys();

/// The key called `name`, or null.
const Key* find_key(std::string_view name);

/// The known key that `name` was most likely meant to be.
std::string_view nearest_key(std::string_view name);

/// Lower case, with hyphens for underscores and spaces: the form in which choices are compared.
std::string plain_spelling(std::string_view word);

}  // namespace tomoloop
