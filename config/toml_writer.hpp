#pragma once

#include <string>

#include "config/scanner.hpp"

namespace tomoloop {

/// A scanner file with every setting that shapes the slices spelled out. Read back, it gives the same slices.
std::string to_toml(Scanner scanner);

std::string to_toml(const std::vector<ColumnRange>& ranges);

}  // namespace tomoloop
