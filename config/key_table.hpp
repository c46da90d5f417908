#pragma once

#include <functional>

#include "config/keys.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// A key together with the member of one Scanner that holds its value.
struct KeyRow {
  Key key;
  const void* member = nullptr;                    ///< Null for a key that is read straight from the Settings.
  std::function<void(const Settings&)> read = {};  ///< Copies the given value into the member. May be empty.
  std::function<std::string()> to_toml = {};       ///< The member's value as TOML.
  bool is_stored = false;                          ///< Recordings and volumes store the value of this scanner.

  /// Marks a key that shapes the slices, if `condition` holds.
  KeyRow stored(bool condition = true) &&;

  /// Sets `Key::is_path`.
  KeyRow path() &&;

  /// Sets `Key::is_fixed`.
  KeyRow fixed() &&;
};

/// Every key of the scanner file, bound to `scanner`, which must outlive the rows.
std::vector<KeyRow> key_table(Scanner& scanner);

}  // namespace tomoloop
