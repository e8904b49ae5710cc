/// Implements `Debug` with only the named fields, for a type that holds trait objects or large
/// arrays. Generic parameters go first, in brackets.
#[doc(hidden)]
#[macro_export]
macro_rules! brief_debug {
    ($([$($generics:tt)+])? $name:ident $(<$($argument:tt),+>)? $(: $($field:ident),+)?) => {
        impl $(<$($generics)+>)? ::std::fmt::Debug for $name $(<$($argument),+>)? {
            fn fmt(&self, out: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                out.debug_struct(stringify!($name))
                    $($(.field(stringify!($field), &self.$field))+)?
                    .finish_non_exhaustive()
            }
        }
    };
}

/// Declares the plain structs of a released file layout, for the module above to convert.
#[doc(hidden)]
#[macro_export]
macro_rules! frozen {
    ($($name:ident { $($field:ident: $type:ty),* })*) => {$(
        #[derive(serde::Serialize, serde::Deserialize)]
        pub(super) struct $name { $(pub(super) $field: $type),* }
    )*};
}
