#pragma once

#include "config/settings.hpp"
#include "rt/display/scene.hpp"

namespace tomoloop {

/// A scene with a stored volume in its history. Our own volumes state their grid. For others `settings` does, as a
/// whole scanner or as keys of `volume`; failing that, lengths are in pixels. Throws InputError.
std::unique_ptr<Scene> open_stored_volume(const std::string& path, const Settings& settings);

}  // namespace tomoloop
