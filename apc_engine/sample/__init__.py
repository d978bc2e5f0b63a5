"""From a table and a spec to rows on a Lexis grid."""
