#pragma once

#include "config/key_table.hpp"

namespace tomoloop {

/// Copies every given key into its member of a scanner, and then answers questions about a key by that member. So the
/// code that derives defaults spells no key's name.
class GivenKeys {
 public:
  /// Reads the keys whose names start with `prefix`. Both objects must outlive this one. Throws InputError.
  GivenKeys(const Settings& settings, Scanner& scanner, std::string_view prefix = "");

  template <class T>
  [[nodiscard]] std::string_view name_of(const T& member) const {
    return name_at(&member);
  }

  template <class T>
  [[nodiscard]] bool has(const T& member) const {
    return settings_.has(name_of(member));
  }

  /// Sets `member` to `value`, unless its key was given.
  template <class T, class Value>
  void default_to(T& member, const Value& value) const {
    if (!has(member)) member = static_cast<T>(value);
  }

  /// As `Settings::refuse`.
  template <class T>
  [[noreturn]] void refuse(const T& member, std::string_view complaint) const {
    settings_.refuse(name_of(member), complaint);
  }

 private:
  [[nodiscard]] std::string_view name_at(const void* member) const;

  const Settings& settings_;
  std::vector<KeyRow> rows_;
};

}  // namespace tomoloop
