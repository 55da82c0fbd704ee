//! The Associator: inverted-list B+trees and ISN sets.
