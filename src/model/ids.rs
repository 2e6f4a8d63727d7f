//! Typed indices into a network's lists.

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            /// The limits on input keep every list far below `u32::MAX` entries.
            pub const fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index!(
    /// A position in `Network::nodes`.
    NodeId
);
index!(
    /// A position in `Network::links`.
    LinkId
);
index!(
    /// A position in `Network::profiles`.
    ProfileId
);
index!(
    /// One direction of a link: twice the link's index, plus the side (0 or 1) that sends.
    ArcId
);

impl LinkId {
    /// The direction in which `ends[side]` sends.
    pub const fn arc(self, side: usize) -> ArcId {
        ArcId(self.0 * 2 + side as u32)
    }
}

impl ArcId {
    pub const fn link(self) -> LinkId {
        LinkId(self.0 / 2)
    }

    /// The end of the link that sends.
    pub const fn side(self) -> usize {
        (self.0 % 2) as usize
    }

    pub const fn reverse(self) -> Self {
        Self(self.0 ^ 1)
    }
}
