#include "config/presets.hpp"

#include <array>

namespace tomoloop {

std::span<const Preset> presets() {
  static constexpr std::array kPresets{
#include "preset_table.inc"
  };
  return kPresets;
}

}  // namespace tomoloop
