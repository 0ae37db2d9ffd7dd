// Two fields side by side in map coordinates, the western one with a hole. Area: 56,400.
// The .msh files beside this one were saved from it by Gmsh 4.15:
//   gmsh -2 site.geo -format msh22 [-bin]
//   gmsh -2 site.geo -format msh41 [-bin] -save_all   (so that some entities are in no group)
//   gmsh -2 site.geo -format msh41 -order 2
//   gmsh -2 site.geo -format msh41 -part 2
//   gmsh -2 site.geo -format msh40
//   gmsh -2 site.geo -format msh22|msh40|msh41 [-bin] -save_parametric
x = 512000; y = 5140000; h = 100;
Point(1) = {x, y, 0, h};             Point(2) = {x + 200, y, 0, h};
Point(3) = {x + 300, y, 0, h};       Point(4) = {x + 300, y + 200, 0, h};
Point(5) = {x + 200, y + 200, 0, h}; Point(6) = {x, y + 200, 0, h};
Point(7) = {x + 70, y + 70, 0, h};   Point(8) = {x + 130, y + 70, 0, h};
Point(9) = {x + 130, y + 130, 0, h}; Point(10) = {x + 70, y + 130, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Line(8) = {7, 8}; Line(9) = {8, 9}; Line(10) = {9, 10}; Line(11) = {10, 7};
Curve Loop(1) = {1, 7, 5, 6}; Curve Loop(2) = {8, 9, 10, 11}; Plane Surface(1) = {1, 2};
Curve Loop(3) = {7, -4, -3, -2}; Plane Surface(2) = {3};  // Clockwise.
Transfinite Surface{2}; Recombine Surface{2};

Physical Curve("river", 1) = {3};
Physical Curve("Rivière d'amont", 2) = {-6};
Physical Curve(3) = {4};  // Hidden by the group that is named "3".
Physical Curve("fault", 4) = {7};
Physical Curve("3", 5) = {8};
Physical Curve(6) = {3, 2};
Physical Surface("aquifer", 1) = {1, 2};
Physical Surface("river", 7) = {2};
Physical Point("spring", 8) = {1};
