#include "config/key_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "config/calibration.hpp"
#include "config/image_filters.hpp"
#include "config/toml_writer.hpp"

namespace tomoloop {

KeyRow KeyRow::stored(bool condition) && {
  is_stored = condition;
  return std::move(*this);
}

KeyRow KeyRow::path() && {
  key.is_path = true;
  return std::move(*this);
}

KeyRow KeyRow::fixed() && {
  key.is_fixed = true;
  return std::move(*this);
}

namespace keys {
namespace {

std::vector<int> read_cores(const Settings& settings, std::string_view name) {
  constexpr int kMaxCores = 1024;
  std::vector<int> cores;
  std::istringstream list(settings.get(name, std::string()));
  for (std::string range; std::getline(list, range, ',');) {
    int first = -1;
    char dash = '-';
    std::istringstream words(range);
    int last = words >> first ? first : -1;
    if (words >> dash && !(words >> last)) last = -1;
    if (first < 0 || last < first || last >= kMaxCores || dash != '-' || words >> dash || cores.size() > kMaxCores)
      settings.refuse(name, "must list cores from 0 to 1023, as in \"2-5,8\".");
    while (first <= last) cores.push_back(first++);
  }
  return cores;
}

}  // namespace

std::string toml_of(int64_t value) { return fmt::to_string(value); }
std::string toml_of(double value) { return fmt::to_string(value); }
std::string toml_of(float value) { return fmt::to_string(value); }
std::string toml_of(bool value) { return value ? "true" : "false"; }
std::string toml_of(const std::vector<ColumnRange>& ranges) { return to_toml(ranges); }

std::string toml_of(std::string_view text) {
  std::string safe = "\"";
  for (const unsigned char c : text)
    safe += c < 0x20 || c == '"' || c == '\\' || c == 0x7F ? fmt::format("\\u{:04X}", c)
                                                           : std::string(1, static_cast<char>(c));
  return safe + '"';
}

std::string toml_of(const std::vector<Choice>& choices, int value) {
  return toml_of(choices.at(std::ranges::find(choices, value, &Choice::value) - choices.begin()).name);
}

KeyRow boolean(std::string_view name, bool& member) { return bind({name, KeyType::boolean}, member); }
KeyRow text(std::string_view name, std::string& member) { return bind({name, KeyType::text}, member); }

KeyRow column_ranges(std::string_view name, std::vector<ColumnRange>& member) {
  return bind({name, KeyType::column_ranges}, member);
}

KeyRow filter_chain(std::string_view name, std::vector<ImageFilter>& member, bool of_slices) {
  return {{name},
          &member,
          [=, &member](const Settings& settings) { member = read_image_filters(settings, name, of_slices); },
          [&member] { return toml_of(to_text(member)); }};
}

KeyRow core_list(std::string_view name, std::vector<int>& member) {
  return {{name},
          &member,
          [name, &member](const Settings& settings) { member = read_cores(settings, name); },
          [&member] { return fmt::format("\"{}\"", fmt::join(member, ",")); }};
}

KeyRow calibration_path(std::string_view name, const std::shared_ptr<const Calibration>& member) {
  return {{name}, &member, {}, [&member] { return toml_of(member ? member->path : std::string()); }};
}

KeyRow unbound(Key key) { return {std::move(key)}; }

}  // namespace keys
}  // namespace tomoloop
