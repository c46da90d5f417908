#include "config/settings.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

[[noreturn]] void refuse_at(std::string_view place, std::string_view key, std::string_view complaint) {
  throw InputError(fmt::format("{}{}{} {}", place, place.empty() ? "" : ": ", key.substr(0, 100), complaint));
}

std::string describe(const SettingValue& value) {
  if (const auto* number = std::get_if<double>(&value)) return fmt::format("{}", *number);
  if (const auto* flag = std::get_if<bool>(&value)) return *flag ? "true" : "false";
  if (const auto* text = std::get_if<std::string>(&value)) return '"' + text->substr(0, 80) + '"';
  return "a value of another kind";
}

/// What is wrong with `value` as a number for `key`; empty if nothing is.
std::string number_fault(const Key& key, const SettingValue& value) {
  const auto* number = std::get_if<double>(&value);
  const bool whole = key.type == KeyType::integer;
  if (number == nullptr || (whole && *number != std::floor(*number))) {
    const auto* text = std::get_if<std::string>(&value);
    if (text != nullptr && text->find(',') != std::string::npos) return "Write a decimal point, not a decimal comma.";
    return fmt::format("It must be a {}number{}.", whole ? "whole " : "", text != nullptr ? ", without quotes" : "");
  }
  if (*number >= key.min && *number <= key.max) return {};
  if (key.name == "version") return "This program reads version 1.";
  return fmt::format("It must lie between {} and {}.", key.min, key.max);
}

size_t choice_index(const Key& key, const SettingValue& value) {
  const auto* text = std::get_if<std::string>(&value);
  if (text == nullptr) return key.choices.size();
  return std::ranges::find(key.choices, plain_spelling(*text), &Choice::name) - key.choices.begin();
}

std::string choice_fault(const Key& key, const SettingValue& value) {
  if (choice_index(key, value) < key.choices.size()) return {};
  std::string names;
  for (const Choice& choice : key.choices) names += fmt::format("{}{}", names.empty() ? "" : ", ", choice.name);
  return fmt::format("Choose from: {}.", names);
}

std::string fault(const Key& key, const SettingValue& value) {
  switch (key.type) {
    case KeyType::integer:
    case KeyType::number: return number_fault(key, value);
    case KeyType::choice: return choice_fault(key, value);
    case KeyType::boolean: return std::holds_alternative<bool>(value) ? "" : "It must be true or false.";
    case KeyType::text: return std::holds_alternative<std::string>(value) ? "" : "It must be text in quotes.";
    case KeyType::column_ranges: break;
  }
  const bool ranges = std::holds_alternative<std::vector<ColumnRange>>(value);
  return ranges ? "" : "It must list first and last columns, as in [[0, 15], [704, 719]].";
}

}  // namespace

void Settings::set(std::string_view key, SettingValue value, const std::string& place) {
  const Key* known = find_key(key);
  if (known == nullptr) {
    const std::string_view nearest = nearest_key(key);
    refuse_at(place, key,
              nearest.empty() ? "is not a known key. docs/scanner-file.md lists them."
                              : fmt::format("is not a known key. Did you mean {}?", nearest));
  }
  if (key == kAxisKey) {
    const auto* text = std::get_if<std::string>(&value);
    auto_axis_place_ = text != nullptr && plain_spelling(*text) == "auto" ? std::optional(place) : std::nullopt;
    entries_.erase(std::string(key));
    if (finds_axis()) return;
  }
  if (const std::string advice = fault(*known, value); !advice.empty()) {
    refuse_at(place, key, fmt::format("is {}. {}", describe(value), advice));
  }
  const int choice = known->type == KeyType::choice ? known->choices[choice_index(*known, value)].value : 0;
  entries_[std::string(key)] = {std::move(value), choice, place};
}

void Settings::take_from(const Settings& other, std::string_view prefix) {
  for (const auto& [key, entry] : other.entries_) {
    if (key.starts_with(prefix)) set(key, entry.value, entry.place);
  }
  if (other.auto_axis_place_ && kAxisKey.starts_with(prefix))
    set(kAxisKey, std::string("auto"), *other.auto_axis_place_);
}

void Settings::fall_back_on(const Settings& other) { entries_.insert(other.entries_.begin(), other.entries_.end()); }

void Settings::refuse(std::string_view key, std::string_view complaint) const {
  const Entry* entry = find(key);
  refuse_at(entry != nullptr ? entry->place : "", key, complaint);
}

const Settings::Entry* Settings::find(std::string_view key) const {
  if (find_key(key) == nullptr) throw std::logic_error(fmt::format("no such key: {}", key));
  const auto found = entries_.find(key);
  return found == entries_.end() ? nullptr : &found->second;
}

}  // namespace tomoloop
