package Cooling "A processor under a fan"
  connector HeatPort
    Real T(unit = "K");
    flow Real Q(unit = "W") "The heat that flows in";
  end HeatPort;

  model Mass "Stores heat"
    parameter Real C(unit = "J/K");
    HeatPort port(T(start = 320, fixed = true));
  equation
    C * der(port.T) = port.Q;
  end Mass;

  model Conductor "Passes heat from a to b"
    input Real G(unit = "W/K");
    HeatPort a, b;
  equation
    a.Q = G * (a.T - b.T);
    a.Q + b.Q = 0;
  end Conductor;

  model Air "Stays at one temperature"
    parameter Real T(unit = "K");
    HeatPort port;
  equation
    port.T = T;
  end Air;

  model Chip "Turns power into heat. Its leakage doubles every 25 K"
    parameter Real load(unit = "W");
    Real power(unit = "W") = load + 12 * 2 ^ ((port.T - 330) / 25);
    HeatPort port;
  equation
    port.Q = -power;
  end Chip;

  model Server "A faster fan takes more power, and the cooler chip takes less"
    parameter Real load(unit = "W") = 80;
    parameter Real ambient(unit = "K") = 298;
    input Real command(start = 0.5) "The fan's speed, as a share of its highest";
    output Real power(unit = "W") = chip.power + 30 * speed ^ 3;
    output Real temperature(unit = "K") = die.port.T;
    Real speed(start = 0.5, fixed = true);
    Chip chip(load = load);
    Mass die(C = 2), sink(C = 30);
    Conductor paste(G = 8), fins(G = 1 + 5 * max(speed, 0.01) ^ 0.8);
    Air room(T = ambient);
  equation
    0.5 * der(speed) = command - speed;
    connect(chip.port, die.port);
    connect(die.port, paste.a);
    connect(paste.b, sink.port);
    connect(sink.port, fins.a);
    connect(fins.b, room.port);
  end Server;
end Cooling;
