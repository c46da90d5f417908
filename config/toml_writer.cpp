#include "config/toml_writer.hpp"

#include <fmt/format.h>

#include "config/key_table.hpp"

namespace tomoloop {

std::string to_toml(const std::vector<ColumnRange>& ranges) {
  std::string list;
  for (const ColumnRange& range : ranges)
    list += fmt::format("{}[{}, {}]", list.empty() ? "" : ", ", range.first, range.last);
  return '[' + list + ']';
}

std::string to_toml(Scanner scanner) {
  std::string text = "version = 1\n";
  std::string_view open_section;
  for (const KeyRow& row : key_table(scanner)) {
    if (!row.is_stored) continue;
    const std::string_view section = row.key.name.substr(0, row.key.name.find('.'));
    if (section != open_section) text += fmt::format("\n[{}]\n", section);
    open_section = section;
    text += fmt::format("{} = {}\n", row.key.name.substr(section.size() + 1), row.to_toml());
  }
  return text;
}

}  // namespace tomoloop
