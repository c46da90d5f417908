#pragma once

#include "config/scanner.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// Throws InputError for values that contradict each other. The message names the place where the key was set.
void validate(const Settings& settings, const Scanner& scanner);

/// The part of that which has to hold before poses can be worked out.
void validate_deviations(const Settings& settings, const Scanner& scanner);

/// Warnings about settings that are valid, but will spoil the slices.
std::vector<std::string> warnings_for(const Scanner& scanner);

}  // namespace tomoloop
