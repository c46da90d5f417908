#pragma once

#include <span>
#include <string_view>

namespace tomoloop {

/// A scanner file that is built into the program.
struct Preset {
  std::string_view name;
  std::string_view text;
};

std::span<const Preset> presets();

}  // namespace tomoloop
