#pragma once

#include "acquisition/scans/scan_files.hpp"
#include "acquisition/vendors/vendor_header.hpp"

namespace tomoloop {

/// The images that belong to a vendor's file, with the scanner keys that it gives. Throws InputError.
ScanFiles open_vendor_scan(const std::string& path, Vendor vendor);

}  // namespace tomoloop
