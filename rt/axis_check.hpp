#pragma once

#include "acquisition/stored_scan.hpp"

// What `recon` measures of a scan before it begins. Both functions put that in `settings`, and say it in words.
namespace tomoloop {

/// For an axis that is "auto". Throws InputError if the views do not show it.
std::string find_axis(const Scanner& scanner, StoredScan& scan, Settings& settings);

/// Checks a vendor's axis and direction of rotation, as far as the user has not set them. What the views do not confirm
/// is added to `doubts`.
std::string check_vendor_signs(const Scanner& scanner, StoredScan& scan, Settings& settings,
                               std::vector<std::string>& doubts);

}  // namespace tomoloop
