#pragma once

#include "config/scanner.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// Throws InputError, at the place in `settings`, for values that cannot hold together.
void validate(const Settings& settings, const Scanner& scanner);

/// What is possible with a valid scanner, but will spoil the slices.
std::vector<std::string> warnings_for(const Scanner& scanner);

}  // namespace tomoloop
