#pragma once

#include <limits>

#include "config/key_table.hpp"

// Makers of the key table's rows, one for each type of value.

namespace tomoloop::keys {

std::string toml_of(int64_t value);
std::string toml_of(double value);
std::string toml_of(float value);
std::string toml_of(bool value);
std::string toml_of(std::string_view text);
std::string toml_of(const std::vector<ColumnRange>& ranges);
inline std::string toml_of(int value) { return toml_of(int64_t{value}); }

/// The spelling of the choice that has `value`, as TOML.
std::string toml_of(const std::vector<Choice>& choices, int value);

/// A row whose member takes the key's value as it is.
template <class T>
KeyRow bind(const Key& key, T& member) {
  KeyRow row{key, &member,
             [name = key.name, &member](const Settings& settings) { member = settings.get(name, member); }};
  if constexpr (std::is_enum_v<T>) {
    row.to_toml = [choices = key.choices, &member] { return toml_of(choices, static_cast<int>(member)); };
  } else {
    row.to_toml = [&member] { return toml_of(member); };
  }
  return row;
}

/// A whole number if the member is one.
template <class T>
KeyRow number(std::string_view name, T& member, double min, double max) {
  return bind({name, std::numeric_limits<T>::is_integer ? KeyType::integer : KeyType::number, min, max}, member);
}

template <class Enum>
KeyRow choice(std::string_view name, Enum& member, std::vector<Choice> choices) {
  return bind({name, KeyType::choice, 0, 0, std::move(choices)}, member);
}

KeyRow boolean(std::string_view name, bool& member);
KeyRow text(std::string_view name, std::string& member);
KeyRow column_ranges(std::string_view name, std::vector<ColumnRange>& member);

/// A chain of filters, as text. Only a chain `of_slices` may hold a mask.
KeyRow filter_chain(std::string_view name, std::vector<ImageFilter>& member, bool of_slices);

/// A list of processor cores, as in "2-5,8".
KeyRow core_list(std::string_view name, std::vector<int>& member);

/// Numbers from `min` to `max`, as text with spaces or commas between them.
KeyRow number_list(std::string_view name, std::vector<float>& member, float min, float max);

/// The calibration file's path. The row does not load the file: `load_calibration` does.
KeyRow calibration_path(std::string_view name, const std::shared_ptr<const Calibration>& member);

/// A key without a member, for the file readers, which run before there is a Scanner.
KeyRow unbound(Key key);

}  // namespace tomoloop::keys
