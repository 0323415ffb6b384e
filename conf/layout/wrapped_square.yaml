defaults: [hexagon]

area: square
wrap_around: true
