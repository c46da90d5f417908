#include "config/toml_reader.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cctype>
#include <filesystem>

#include "config/input_error.hpp"
#include "config/keys.hpp"
#include "config/number_text.hpp"
#include "config/presets.hpp"
#include "config/text_file.hpp"

namespace tomoloop {
namespace {

constexpr int kMaxDots = 8192;

SettingValue to_ranges(const toml::array& array) {
  std::vector<ColumnRange> ranges;
  for (const toml::node& node : array) {
    const toml::array* pair = node.as_array();
    if (pair == nullptr || pair->size() != 2) return {};
    const auto first = (*pair)[0].value<int64_t>();
    const auto last = (*pair)[1].value<int64_t>();
    if (!first || !last) return {};
    ranges.push_back({*first, *last});
  }
  return ranges;
}

SettingValue to_value(const toml::node& node) {
  if (const auto* integer = node.as_integer()) return static_cast<double>(integer->get());
  if (const auto* number = node.as_floating_point()) return number->get();
  if (const auto* flag = node.as_boolean()) return flag->get();
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* array = node.as_array()) return to_ranges(*array);
  return {};
}

bool is_section(const std::string& prefix) {
  return std::ranges::any_of(known_keys(), [&](const Key& key) { return key.name.starts_with(prefix); });
}

void read_table(const toml::table& table, const std::string& prefix, const std::string& name, Settings& settings) {
  for (const auto& [key, node] : table) {
    const std::string path = prefix + std::string(key.str());
    const toml::table* inner = node.as_table();
    if (inner != nullptr && (!inner->empty() || is_section(path + '.'))) {
      read_table(*inner, path + '.', name, settings);
    } else {
      settings.set(path, to_value(node), fmt::format("{}:{}", name, node.source().begin.line));
    }
  }
}

std::string_view line_of(std::string_view text, size_t line) {
  for (; line > 1 && text.find('\n') != std::string_view::npos; --line) text.remove_prefix(text.find('\n') + 1);
  return text.substr(0, std::min<size_t>(text.find('\n'), 120));
}

bool has_decimal_comma(std::string_view line) {
  const size_t comma = line.find(',');
  const auto digit = [&](size_t i) { return i < line.size() && std::isdigit(static_cast<unsigned char>(line[i])); };
  return comma < line.find_first_of("[#") && digit(comma - 1) && digit(comma + 1);
}

std::string_view trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

/// toml++ limits the nesting of brackets, but recurses once for each part of a dotted key.
/// The point in a list of numbers does not count: a second number after a space ends any key.
bool could_nest_too_deep(std::string_view text) {
  int dots = 0;
  for (size_t at = text.find('.'); at != std::string_view::npos; at = text.find('.', at + 1)) {
    const std::string_view rest = text.substr(std::min(text.find_first_not_of("0123456789e-", at + 1), text.size()));
    const bool is_listed = rest.size() > 1 && rest[0] == ' ' && text[at + 1] != ' ' &&
                           (rest[1] == '-' || std::isdigit(static_cast<unsigned char>(rest[1])) != 0);
    dots += is_listed ? 0 : 1;
  }
  return dots > kMaxDots;
}

/// The value as TOML where it is that, and else as text.
SettingValue parse_value(std::string_view key, std::string_view text) {
  const Key* known = find_key(key);
  const KeyType type = known != nullptr ? known->type : KeyType::text;
  const bool quoted = text.starts_with('"') || text.starts_with('\'');
  if ((type == KeyType::text && !quoted) || could_nest_too_deep(text)) return std::string(text);
  try {
    const toml::table table = toml::parse("v=" + (type == KeyType::boolean ? plain_spelling(text) : std::string(text)));
    return to_value(*table.get("v"));
  } catch (const toml::parse_error&) {
    const std::optional<double> number = parse_number(text);  // ".5" and "2." are numbers to everyone but TOML
    return number ? SettingValue(*number) : SettingValue(std::string(text));
  }
}

Settings load_source(const std::string& source) {
  if (source.empty()) return {};
  std::error_code error;
  const auto status = std::filesystem::status(source, error);
  if (exists(status) && !is_directory(status)) {
    Settings settings = parse_settings(read_text_file(source), source);
    // Paths in a scanner file are relative to its own folder.
    for (const Key& key : known_keys()) {
      if (const std::string name = key.is_path ? settings.get(key.name, std::string()) : ""; !name.empty())
        settings.set(key.name, (std::filesystem::path(source).parent_path() / name).string(), source);
    }
    return settings;
  }
  std::vector<std::string_view> names;
  for (const Preset& preset : presets()) {
    if (preset.name == plain_spelling(source)) return parse_settings(preset.text, "preset " + source);
    names.push_back(preset.name);
  }
  throw InputError(
      fmt::format("{}: no such scanner file or preset. The presets are: {}.", source, fmt::join(names, ", ")));
}

}  // namespace

Settings parse_settings(std::string_view text, const std::string& name) {
  if (could_nest_too_deep(text))
    throw InputError(fmt::format("{}: it has over {} dots, which no scanner file needs.", name, kMaxDots));
  try {
    Settings settings;
    read_table(toml::parse(text), "", name, settings);
    return settings;
  } catch (const toml::parse_error& error) {
    const size_t number = error.source().begin.line;
    const std::string_view line = line_of(text, number);
    const std::string_view cause =
        has_decimal_comma(line) ? "Write a decimal point, not a decimal comma" : error.description();
    throw InputError(fmt::format("{}:{}: `{}` is not valid TOML. {}.", name, number, line, cause));
  }
}

std::pair<std::string_view, std::string_view> split_assignment(std::string_view assignment, const std::string& place) {
  const size_t equals = assignment.find('=');
  if (equals == std::string_view::npos) {
    throw InputError(fmt::format("{} {}: write section.key=value, as in recon.filter=hann.", place, assignment));
  }
  return {trimmed(assignment.substr(0, equals)), trimmed(assignment.substr(equals + 1))};
}

void apply_override(Settings& settings, std::string_view assignment, const std::string& place) {
  const auto [key, value] = split_assignment(assignment, place);
  settings.set(key, parse_value(key, value), place);
}

Settings load_settings(const std::string& source, const std::vector<std::string>& overrides) {
  Settings settings = load_source(source);
  for (const std::string& assignment : overrides) apply_override(settings, assignment);
  return settings;
}

}  // namespace tomoloop
