#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "config/scanner.hpp"

namespace tomoloop {

/// A value as it was written, before it has been checked against its key. `monostate` is any other TOML value.
using SettingValue = std::variant<std::monostate, double, bool, std::string, std::vector<ColumnRange>>;

/// What the user has said about a scanner, key by key, each with the place where it was said.
/// Every value has its key's type and range; `resolve` checks them against each other.
class Settings {
 public:
  static constexpr std::string_view kAxisKey = "detector.axis_column";

  /// Throws InputError for an unknown key or an unfit value.
  void set(std::string_view key, SettingValue value, const std::string& place);

  /// Copies the keys that start with `prefix`, with their places.
  void take_from(const Settings& other, std::string_view prefix);

  /// Copies the keys that have not been given here.
  void fall_back_on(const Settings& other);

  [[nodiscard]] bool has(std::string_view key) const { return find(key) != nullptr; }
  [[nodiscard]] bool was_set_at(std::string_view key, std::string_view place) const {
    return has(key) ? find(key)->place == place : key == kAxisKey && auto_axis_place_ == place;
  }

  /// True if `--set`, a control command or a program has set the key. Such a value overrides the calibration's.
  [[nodiscard]] bool is_override(std::string_view key) const {
    return was_set_at(key, "--set") || was_set_at(key, "configure") || was_set_at(key, "override");
  }

  /// The value of `key`, or `fallback`.
  template <class T>
  [[nodiscard]] T get(std::string_view key, const T& fallback) const {
    const Entry* entry = find(key);
    if (entry == nullptr) return fallback;
    if constexpr (std::is_enum_v<T>) {
      return static_cast<T>(entry->choice);
    } else if constexpr (std::is_arithmetic_v<T> && !std::is_same_v<T, bool>) {
      return static_cast<T>(std::get<double>(entry->value));
    } else {
      return std::get<T>(entry->value);
    }
  }

  /// Whether the axis is "auto". That key then counts as not given.
  [[nodiscard]] bool finds_axis() const { return auto_axis_place_.has_value(); }

  /// Throws InputError with "place: key complaint".
  [[noreturn]] void refuse(std::string_view key, std::string_view complaint) const;

  /// What the file named by `correction.calibration` holds, once it has been loaded.
  std::shared_ptr<const Calibration> calibration;
  bool lacks_calibration = false;  ///< That file was looked for, and is not there.

 private:
  struct Entry {
    SettingValue value;
    int choice = 0;  ///< The enumerator, for a key that has choices.
    std::string place;
  };

  [[nodiscard]] const Entry* find(std::string_view key) const;

  std::map<std::string, Entry, std::less<>> entries_;
  std::optional<std::string> auto_axis_place_;
};

}  // namespace tomoloop
