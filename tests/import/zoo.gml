Creator "lowtide's tests"
graph [
  label "Alpine"
  multigraph 1
  node [ id 0 label "Z&uuml;rich" Longitude 8.55 Latitude 47.367 Internal 1 ]
  node [ id 1 label "Gen&#232;ve" ]
  node [ id 2 label "None" ]
  node [ id 3 label "None" Internal 0 ]
  # A bare ampersand is common.
  node [
    id 4
    label "R&D &lt;lab&gt;"
  ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "G" ]
  edge [ source 1 target 0 LinkLabel "1 Gbps" ]
  edge [ source 1 target 2 LinkLabel "OC-48" ]
  edge [ source 2 target 3 LinkLabel "Dark fibre" ]
  edge [ source 3 target 3 ]
]
