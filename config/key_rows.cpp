#include "config/key_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>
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

std::vector<float> read_numbers(const Settings& settings, std::string_view name, float min, float max) {
  constexpr size_t kMaxNumbers = 16384;
  std::string text = settings.get(name, std::string());
  std::ranges::replace(text, ',', ' ');
  std::istringstream words(text);
  std::vector<float> numbers;
  for (float number = 0; words >> number && number >= min && number <= max;) numbers.push_back(number);
  std::istringstream again(text);
  const auto count = std::distance(std::istream_iterator<std::string>(again), {});
  if (count != std::ssize(numbers) || numbers.size() > kMaxNumbers)
    settings.refuse(
        name, fmt::format("must list up to {} numbers from {} to {}, as in \"2 0.5 0 0.5 2\".", kMaxNumbers, min, max));
  return numbers;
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

KeyRow number_list(std::string_view name, std::vector<float>& member, float min, float max) {
  return {{name},
          &member,
          [=, &member](const Settings& settings) { member = read_numbers(settings, name, min, max); },
          [&member] { return fmt::format("\"{}\"", fmt::join(member, " ")); }};
}

KeyRow calibration_path(std::string_view name, const std::shared_ptr<const Calibration>& member) {
  return {{name}, &member, {}, [&member] { return toml_of(member ? member->path : std::string()); }};
}

KeyRow unbound(Key key) { return {std::move(key)}; }

}  // namespace keys
}  // namespace tomoloop
