<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><granularity>5min</granularity><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Gdańsk"><coordinates><x>18.6</x><y>54.2</y></coordinates></node>
   <node id="Kraków"><coordinates><x>19.8</x><y>50.0</y></coordinates></node>
   <node id="Wrocław"/>
  </nodes>
  <links>
   <link id="L1">
    <source>Gdańsk</source><target>Kraków</target>
    <preInstalledModule><capacity>10000.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L2">
    <source>Kraków</source><target>Wrocław</target>
    <additionalModules><addModule><capacity>155.0</capacity><cost>156.0</cost></addModule></additionalModules>
   </link>
   <link id="L3">
    <source>Wrocław</source><target>Gdańsk</target>
    <preInstalledModule><capacity>10000.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1">
   <source>Gdańsk</source><target>Kraków</target><demandValue> 195.0 </demandValue>
   <admissiblePaths><admissiblePath id="P_0"><linkId>L1</linkId></admissiblePath></admissiblePaths>
  </demand>
  <demand id="D2"><source>Gdańsk</source><target>Kraków</target><demandValue>5.0</demandValue></demand>
  <demand id="D3"><source>Wrocław</source><target>Kraków</target><demandValue>1.125</demandValue></demand>
 </demands>
</network>
