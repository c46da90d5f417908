#include "config/given_keys.hpp"

#include <algorithm>
#include <stdexcept>

namespace tomoloop {

GivenKeys::GivenKeys(const Settings& settings, Scanner& scanner, std::string_view prefix)
    : settings_(settings), rows_(key_table(scanner)) {
  for (const KeyRow& row : rows_) {
    if (row.read && row.key.name.starts_with(prefix) && settings.has(row.key.name)) row.read(settings);
  }
}

std::string_view GivenKeys::name_at(const void* member) const {
  const auto row = std::ranges::find(rows_, member, &KeyRow::member);
  if (row == rows_.end()) throw std::logic_error("no key is bound to that member");
  return row->key.name;
}

}  // namespace tomoloop
