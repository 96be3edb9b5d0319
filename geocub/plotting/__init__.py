"""Maps with Cartopy. Nothing here touches the network."""
